{# A threshold without a branch in its loop, so that the compiler can vectorise it. #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% set condition = brian_compat.split_threshold_code(vector_code, _uses_refractory) %}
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
        {# Most blocks of a large group have no event or one, and then need no second pass. #}
        {% set width = owner|length if owner|length <= 512 else 64 %}
        int _count = 0;
        for (int64_t _first = 0; _first < N; _first += {{width}})
        {
            const int64_t _end = std::min<int64_t>(N, _first + {{width}});
            {% if owner|length > width and brian_compat.may_run_twice(condition.code) %}
            int64_t _any = 0;
            for (int64_t _idx = _first; _idx < _end; _idx++)
            {
                {{condition.code|autoindent}}
                _any |= _cond ? -1 : 0;
            }
            if (!_any) continue;
            {% endif %}
            // The tally's upper half counts events. Its lower half is the neuron, if there is only one.
            alignas(64) static int64_t _fired[{{width}}];
            int64_t _tally = 0;
            for (int64_t _idx = _first; _idx < _end; _idx++)
            {
                {{condition.code|autoindent}}
                _fired[_idx - _first] = _cond;
                _tally += _cond ? (int64_t(1) << 32) + (_idx - _first) : 0;
            }
            _events[_count] = _first + int32_t(_tally);
            if (_tally >> 32 > 1)
                for (int _idx = _first, _found = _count; _idx < _end; _idx++)
                {
                    _events[_found] = _idx;
                    _found += _fired[_idx - _first];
                }
            _count += _tally >> 32;
        }
        {% endif %}
        _events[N] = _count;

        {% if _uses_refractory %}
        _events[N] = 0;
        for (int _event = 0; _event < _count; _event++)
        {
            const int32_t _idx = _events[_event];
            if (!{{not_refractory}}[_idx]) continue;
            _events[_events[N]++] = _idx;
            {{not_refractory}}[_idx] = false;
            {{lastspike}}[_idx] = {{t}};
        }
        {% endif %}
    }
{% endblock %}
