{# Many of Brian2's files as one translation unit, so that the headers are read once. #}
#include "objects.h"
{% for line in parts|map(attribute='head')|sum(start=[])|unique(case_sensitive=True) %}
{{line}}
{% endfor %}
#include "noise.h"

{# Each code object has support code of its own, under names that all of them use. #}
{% for part in parts %}
namespace { namespace scope_{{part.name}} {
#include "code_objects/{{part.name}}.cpp"
} }
{% for macro in part.macros %}
#undef {{macro}}
{% endfor %}
{% for function in part.functions %}
void {{function}}() { scope_{{part.name}}::{{function}}(); }
{% endfor %}
{% endfor %}
