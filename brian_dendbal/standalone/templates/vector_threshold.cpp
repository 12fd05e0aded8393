{# A threshold without a branch in its loop, so that the compiler can vectorise it. #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% set condition = brian_compat.split_threshold_code(vector_code) %}
    int32_t* const _events = {{get_array_name(eventspace_variable)}};
    const int _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    {% if kernel.gate %}
    if (!({{kernel.gate}} > 0))
        _events[N] = 0;
    else
    {% endif %}
    {
        {% if condition.is_shared %}
        {{condition.code|autoindent}}
        const int _count = _cond ? N : 0;
        for (int _idx = 0; _idx < _count; _idx++) _events[_idx] = _idx;
        {% else %}
        {% if condition.draws %}
        const double* const _noise = dendbal::noise.take({{condition.draws}}*N);
        {% endif %}
        // The tally's upper half counts events. Its lower half is the neuron, if there is only one.
        alignas(64) static int64_t _fired[{{owner|length}}];
        int64_t _tally = 0;
        for (int64_t _idx = 0; _idx < N; _idx++)
        {
            {{condition.code|autoindent}}
            _fired[_idx] = _cond;
            _tally += _cond ? (int64_t(1) << 32) + _idx : 0;
        }
        const int _count = _tally >> 32;
        _events[0] = int32_t(_tally);
        if (_count > 1)
            for (int _idx = 0, _found = 0; _idx < N; _idx++)
            {
                _events[_found] = _idx;
                _found += _fired[_idx];
            }
        {% endif %}
        _events[N] = _count;

        {% if _uses_refractory %}
        for (int _event = 0; _event < _count; _event++)
        {
            {{not_refractory}}[_events[_event]] = false;
            {{lastspike}}[_events[_event]] = {{t}};
        }
        {% endif %}
    }
{% endblock %}
