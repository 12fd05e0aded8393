{# Many of Brian2's files as one translation unit, so that the headers are read once. #}
#include "objects.h"
{% for line in parts|map(attribute='head')|sum(start=[])|unique(case_sensitive=True) %}
{{line}}
{% endfor %}
{# A function's code may include these under a condition that does not hold here. #}
{% for header in parts|map(attribute='headers')|sum(start=[])|unique(case_sensitive=True) %}
#if __has_include({{header}})
#include {{header}}
#endif
{% endfor %}
#include "functions.h"
#include "noise.h"
#include "sparse.h"

{# Each code object has support code and macros of its own, under names that all of them use. #}
{% for part in parts %}
{% for macro in part.macros %}
#pragma push_macro("{{macro}}")
{% endfor %}
namespace { namespace scope_{{part.name}} {
#include "code_objects/{{part.name}}.cpp"
} }
{% for macro in part.macros %}
#pragma pop_macro("{{macro}}")
{% endfor %}
{% for function in part.functions %}
void {{function}}() { scope_{{part.name}}::{{function}}(); }
{% endfor %}
{% endfor %}
