{# Pathways, state updates and summed variables of RowSynapses, as contiguous loops. #}
{# ALLOWS_SCALAR_WRITE #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% set code = split_row_code(vector_code, owner) %}
    {% set slot = pathway.objname if pathway is defined else '' %}
    {% set tied = owner.win_sealed and owner.win_tied %}
    {% set length = owner.win_row %}
    {% set sources = owner.source|length %}
    {% set sums_on_source = _index_var is defined and _index_var.name == '_synaptic_pre' %}
    {% if pathway is defined %}
    {% set space = pathway.source.variables[pathway.eventspace_name] %}
    const int32_t* _events = {{get_array_name(space, access_data=False)}};
    const int _count = _events[{{space.size - 1}}];
    {% elif _target_var is defined %}
    double* const _sums = {{get_array_name(_target_var)}};
    std::fill_n(_sums, {{_target_var.size}}, 0.0);
    {% endif %}

    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    {% if pathway is defined and pathway.prepost == 'post' %}
    for (int _event = 0; _event < _count; _event++)
    {
        const int64_t _first = 0, _place = _events[_event], _neuron = _place % {{owner.win_neurons}};
        {{independent(vector_code)}}
        for (int64_t _source = 0; _source < {{sources}}; _source++)
        {
            const int64_t _idx = _source*{{length}} + _place;
            {{code.before|autoindent}}
            {{code.inner|autoindent}}
            {{code.after|autoindent}}
        }
    }
    {% else %}
    {% if pathway is defined %}
    for (int _event = 0; _event < _count; _event++)
    {
        const int64_t _source = _events[_event];
    {% else %}
    for (int64_t _source = 0; _source < {{sources}}; _source++)
    {
    {% endif %}
        {% if length == owner.target|length %}
        constexpr int64_t _first = 0;
        {% else %}
        const int64_t _first = _dynamic_array_{{owner.name}}__synaptic_post[_source*{{length}}];
        {% endif %}
        {{code.before|autoindent}}
        {% if tied %}
        symmetry_{{owner.name}}.fill_in(_dynamic_array_{{owner.name}}_W.data(), _source);
        {% endif %}
        {% if owner.win_replay %}
        replay_{{owner.win_replay}}.add([=](const dendbal::Block& _share) {
        const int64_t _begin = _share.begin, _end = _share.end, _part = _share.part;
        {% else %}
        constexpr int64_t _begin = 0, _end = {{length}}, _part = 0;
        double _total = 0;
        {% endif %}
        {% for name in code.noted %}
        double* const _{{name}} = {{name}}_of_{{owner.name}}[_part].{{'write' if slot == 'win_note' else 'mirrored' if tied else 'read'}}(_source);
        {% endfor %}
        {% set width = owner.win_neurons if code.by_neuron else '_end - _begin' %}
        for (int64_t _block = _begin; _block < _end; _block += {{width}})
        {
            {{independent(vector_code)}}
            for (int64_t _neuron = 0; _neuron < {{width}}; _neuron++)
            {
                const int64_t _place = _block + _neuron, _idx = _source*{{length}} + _place;
                {{code.inner|autoindent}}
                {% if _target_var is defined %}
                {{'_total' if sums_on_source else '_sums[_first + _place]'}} += _synaptic_var;
                {% endif %}
            }
        }
        {% if owner.win_replay %}
        });
        {% endif %}
        {{code.after|autoindent}}
        {% if sums_on_source %}
        _sums[_source] = _total;
        {% elif slot == 'win_learn' and tied %}
        symmetry_{{owner.name}}.has_learned(_source);
        {% elif slot == 'win_learn' and owner.win_summed %}
        summed_{{owner.name}}.renew(_dynamic_array_{{owner.name}}_W.data(), _source);
        {% endif %}
    }
    {% endif %}
{% endblock %}
