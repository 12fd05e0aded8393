{# The axial currents of coupled compartments. Each band of synapses has one weight, and joins two blocks of neurons. #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% set neurons = owner.win_layout.neurons %}
    {% macro array(name) %}brian::_dynamic_array_{{owner.name}}_{{name}}{% endmacro %}
    struct Band { int32_t source, target; double weight; };
    // The weights are sent before the first step, and never change.
    static const std::vector<Band> _bands = [] {
        std::vector<Band> bands;
        for (size_t first = 0; first < {{array(names.SPREAD)}}.size(); first += {{neurons}})
            bands.push_back({
                {% for name in (brian_compat.INDEX_ARRAYS + (names.SPREAD,)) %}
                {{array(name)}}[first],
                {% endfor %}
            });
        return bands;
    }();
    const double* const _inflow = {{get_array_name(owner.source.variables[names.INFLOW], access_data=False)}};

    for (size_t _band = 0; _band < _bands.size();)
    {
        const int32_t _target = _bands[_band].target;
        double _sums[{{neurons}}] = {};
        for (; _band < _bands.size() && _bands[_band].target == _target; _band++)
        {
            const double* const _from = _inflow + _bands[_band].source;
            const double _weight = _bands[_band].weight;
            for (int64_t _neuron = 0; _neuron < {{neurons}}; _neuron++) _sums[_neuron] += _weight*_from[_neuron];
        }
        std::copy_n(_sums, {{neurons}}, {{get_array_name(_target_var)}} + _target);
    }
{% endblock %}
