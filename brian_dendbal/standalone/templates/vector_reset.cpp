{# Code run on an event. An event of the whole group, such as a window's end, needs no index array. #}
{# No template may return early: Brian2 reads the clock for profile=True after the block. #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    const int32_t* const _events = {{get_array_name(eventspace_variable)}};
    const int _count = _events[N];
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    if (_count == N)
    {
        {{independent(vector_code)}}
        for (int64_t _idx = 0; _idx < N; _idx++)
        {
            {{vector_code|autoindent}}
        }
    }
    else
    {
        for (int _event = 0; _event < _count; _event++)
        {
            const int64_t _idx = _events[_event];
            {{vector_code|autoindent}}
        }
    }
{% endblock %}
