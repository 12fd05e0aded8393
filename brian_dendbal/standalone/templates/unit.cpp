{# Many of Brian2's files as one translation unit, so that the headers are read once. #}
{% for header in headers %}
#include <{{header}}>
{% endfor %}
#include "objects.h"
#include "brianlib/common_math.h"
#include "noise.h"

{# Each code object has support code of its own, under names that all of them use. #}
{% for file, function in code_objects %}
namespace scope_{{file}} {
#include "code_objects/{{file}}.cpp"
}
void {{function}}() { scope_{{file}}::{{function}}(); }
{% endfor %}

{% for name in files %}
#include "{{name}}"
{% endfor %}
