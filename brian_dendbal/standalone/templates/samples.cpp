{# A probe's sample, added to one flat array. Brian2's monitor would allocate a row at every step. #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% set samples = get_array_name(variables[names.SAMPLES], access_data=False) %}
    {% set chosen = variables[names.CHOSEN] %}
    const size_t _before = {{samples}}.size();
    {{samples}}.resize(_before + {{chosen.size}});
    double* const _sample = {{samples}}.data() + _before;
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    for (size_t _place = 0; _place < {{chosen.size}}; _place++)
    {
        const size_t _idx = {{get_array_name(chosen)}}[_place];
        const size_t _vectorisation_idx = _idx;
        {{vector_code|autoindent}}
        _sample[_place] = _to_record_{{_recorded_variables|first}};
    }
{% endblock %}
