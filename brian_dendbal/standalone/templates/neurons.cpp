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
    {% macro step(code) %}
    {{independent([code])}}
    for (int64_t _idx = _first; _idx < _end; _idx++)
    {
        {{code|autoindent}}
    }
    {% endmacro %}
    {% if soma.dry_run %}
    {# With conductances, exprel takes most of the time. A pass without writes finds whether its series is enough. #}
    for (int64_t _first = 0; _first < N; _first += 256)
    {
        const int64_t _end = std::min<int64_t>(N, _first + 256);
        int64_t _beyond = 0;
        const auto _note = [&](double x) { _beyond |= std::fabs(x) > dendbal::SERIES_RANGE ? -1 : 0; return dendbal::exprel_series(x); };
        {{step(soma.dry_run.replace('dendbal::exprel(', '_note('))}}
        if (_beyond)
        {
            {{step(soma.code)}}
        }
        else
        {
            {{step(soma.code.replace('dendbal::exprel(', 'dendbal::exprel_series('))}}
        }
    }
    {% else %}
    constexpr int64_t _first = 0, _end = {{owner|length}};
    {{step(soma.code)}}
    {% endif %}
    {% if soma.refractoriness %}
    INDEPENDENT_ITERATIONS
    for (int64_t _idx = 0; _idx < {{owner|length}}; _idx++) {{soma.refractoriness}}
    {% endif %}
{% endblock %}
