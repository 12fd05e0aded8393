{# One step of the somas' equations, in a loop that the compiler can vectorise. #}
{# USES_VARIABLES { N } #}
{# ALLOWS_SCALAR_WRITE #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    {{independent(vector_code)}}
    for (int64_t _idx = 0; _idx < {{owner|length}}; _idx++)
    {
        {{brian_compat.vectorisable(vector_code)|autoindent}}
    }
{% endblock %}
