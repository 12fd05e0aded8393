{# The summed variable of synapses with a Converging layout, as contiguous loops. #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% set code = brian_compat.with_counter_for(vector_code, owner, brian_compat.INDEX_ARRAYS[0], '_idx') %}
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    double _sums[{{_target_var.size}}] = {};
    for (int64_t _block = 0; _block < {{owner.source|length}}; _block += {{_target_var.size}})
        {{independent(vector_code)}}
        for (int64_t _target = 0; _target < {{_target_var.size}}; _target++)
        {
            const int64_t _idx = _block + _target;
            {{brian_compat.vectorisable([code])|autoindent}}
            _sums[_target] += _synaptic_var;
        }
    std::copy_n(_sums, {{_target_var.size}}, {{get_array_name(_target_var)}});
{% endblock %}
