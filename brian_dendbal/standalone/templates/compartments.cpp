{# Statements on every dendrite. Each block holds one compartment of all neurons, so these need no index array. #}
{# USES_VARIABLES { N } #}
{# ALLOWS_SCALAR_WRITE #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% set code = brian_compat.with_counter_for(vector_code, owner, names.DENDRITES_NEURON, '_neuron') %}
    {% set width = owner.win_layout.neurons if '(_neuron)' in code else owner|length %}
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    for (int64_t _block = 0; _block < {{owner|length}}; _block += {{width}})
    {
        {{independent(vector_code)}}
        for (int64_t _neuron = 0; _neuron < {{width}}; _neuron++)
        {
            const int64_t _idx = _block + _neuron;
            {{brian_compat.vectorisable([code])|autoindent}}
        }
    }
{% endblock %}
