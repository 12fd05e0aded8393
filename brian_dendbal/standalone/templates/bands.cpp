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

    // With a vector type of their own, the sums of 16 neurons stay in registers over all bands of a compartment.
    typedef double Lanes __attribute__((vector_size(32), aligned(8), may_alias));
    for (size_t _first = 0, _end = 0; _first < _bands.size(); _first = _end)
    {
        while (_end < _bands.size() && _bands[_end].target == _bands[_first].target) _end++;
        double* const _to = {{get_array_name(_target_var)}} + _bands[_first].target;
        {% for width, first, last in ((4, 0, neurons//16*16), (1, neurons//16*16, neurons//4*4), (0, neurons//4*4, neurons)) if first < last %}
        {% set type, count = ('Lanes', width) if width else ('double', 1) %}
        for (int64_t _neuron = {{first}}; _neuron < {{last}}; _neuron += {{4*width or 1}})
        {
            {{type}} _sums[{{count}}] = {};
            for (size_t _band = _first; _band < _end; _band++)
            {
                const {{type}}* const _from = (const {{type}}*)(_inflow + _bands[_band].source + _neuron);
                {% for place in range(count) %}
                _sums[{{place}}] += _bands[_band].weight*_from[{{place}}];
                {% endfor %}
            }
            {% for place in range(count) %}
            (({{type}}*)(_to + _neuron))[{{place}}] = _sums[{{place}}];
            {% endfor %}
        }
        {% endfor %}
    }
{% endblock %}
