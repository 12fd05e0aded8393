{# One step of the somas' equations, in a loop that the compiler can vectorise. #}
{# USES_VARIABLES { N } #}
{# ALLOWS_SCALAR_WRITE #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    {% set soma = brian_compat.split_soma_code(vector_code) %}
    {% if soma.draws %}
    const double* const _noise = dendbal::normal_noise.take({{soma.draws}}*N);
    {% endif %}
    {{independent([soma.code])}}
    for (int64_t _idx = 0; _idx < {{owner|length}}; _idx++)
    {
        {{soma.code|autoindent}}
    }
    {% if soma.refractoriness %}
    INDEPENDENT_ITERATIONS
    for (int64_t _idx = 0; _idx < {{owner|length}}; _idx++) {{soma.refractoriness}}
    {% endif %}
{% endblock %}
