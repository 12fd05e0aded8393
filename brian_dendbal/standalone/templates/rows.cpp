{# Pathways, state updates and summed variables of RowSynapses, as contiguous loops. #}
{# ALLOWS_SCALAR_WRITE #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% set code = split_row_code(vector_code, owner) %}
    {% set slot = pathway.objname if pathway is defined else '' %}
    {% set tied = owner.win_sealed and owner.win_tied %}
    {% set active_only = codeobj_name.startswith(owner.win_active_only) and independent(vector_code) %}
    {% set length = owner.win_row %}
    {% set sums = none if _target_var is not defined else 'source' if _index_var.name == '_synaptic_pre' else 'target' %}
    {% if slot %}
    {% set space = pathway.source.variables[pathway.eventspace_name] %}
    const int32_t* _events = {{get_array_name(space, access_data=False)}};
    const int _count = _events[{{space.size - 1}}];
    {% elif active_only %}
    static int32_t _events[{{owner.source|length}}];
    int _count = 0;
    for (int32_t _source = 0; _source < {{owner.source|length}}; _source++)
    {
        _events[_count] = _source;
        _count += !(fabs({{get_array_name(owner.source.variables['z'], access_data=False)}}[_source]) <= {{SILENT}});
    }
    {% else %}
    const int _count = {{owner.source|length}};
    {% endif %}
    {% if sums %}
    double* const _sums = {{get_array_name(_target_var)}};
    std::fill_n(_sums, {{_target_var.size}}, 0.0);
    {% endif %}

    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    {% if slot and pathway.prepost == 'post' %}
    for (int _event = 0; _event < _count; _event++)
    {
        const int64_t _first = 0, _place = _events[_event], _neuron = _place % {{owner.win_neurons}};
        {{independent(vector_code)}}
        for (int64_t _source = 0; _source < {{owner.source|length}}; _source++)
        {
            const int64_t _idx = _source*{{length}} + _place;
            {% for part in ('read_source', 'read_target', 'synapse', 'write_target', 'write_source') %}
            {{code[part]|autoindent}}
            {% endfor %}
        }
    }
    {% else %}
    {# Four rows at a time read and write their targets once, and keep more of the memory's channels busy. #}
    {% set is_bulk = slot in ('', 'win_open', 'win_carry', 'win_gather', 'win_learn') and length == owner.target|length %}
    {% set together = is_bulk and independent(vector_code) and not code.write_source and sums != 'source' %}
    int _event = 0;
    {% for rows in ((4, 1) if together else (1,)) %}
    for (; _event + {{rows}} <= _count; _event += {{rows}})
    {
        int64_t _sources[{{rows}}];
        {% for type, name in code.source_values %}
        {{type}} _{{name}}_of[{{rows}}];
        {% endfor %}
        for (int _row = 0; _row < {{rows}}; _row++)
        {
            const int64_t _source = _sources[_row] = {{'_events[_event + _row]' if slot or active_only else '_event + _row'}};
            {{code.read_source|autoindent}}
            {% for type, name in code.source_values %}
            _{{name}}_of[_row] = {{name}};
            {% endfor %}
            {% if tied %}
            symmetry_{{owner.name}}.fill_in(_dynamic_array_{{owner.name}}_W.data(), _source);
            {% endif %}
        }
        {% if length == owner.target|length %}
        constexpr int64_t _first = 0;
        {% else %}
        const int64_t _first = _dynamic_array_{{owner.name}}__synaptic_post[_sources[0]*{{length}}];
        {% endif %}
        {% if owner.win_replay %}
        replay_{{owner.win_replay}}.add([=](const dendbal::Block& _share) {
        const int64_t _begin = _share.begin, _end = _share.end, _part = _share.part;
        {% else %}
        constexpr int64_t _begin = 0, _end = {{length}}, _part = 0;
        {% endif %}
        {% for name in code.noted %}
        double* _{{name}}[{{rows}}];
        for (int _row = 0; _row < {{rows}}; _row++)
            _{{name}}[_row] = {{name}}_of_{{owner.name}}[_part].{{'write(' if slot == 'win_note' else 'mirrored(_row, ' if tied else 'read('}}_sources[_row]);
        {% endfor %}
        {% if rows == 1 %}
        {% for type, name in code.source_values %}
        {{type}} {{name}} = _{{name}}_of[0];
        {% endfor %}
        {% endif %}
        double _of_source = 0;
        {% set width = owner.win_neurons if code.by_neuron else '_end - _begin' %}
        for (int64_t _block = _begin; _block < _end; _block += {{width}})
        {
            {{independent(vector_code)}}
            for (int64_t _neuron = 0; _neuron < {{width}}; _neuron++)
            {
                const int64_t _place = _block + _neuron;
                double _of_target = 0;
                {{code.read_target|autoindent}}
                {% for row in range(rows) %}
                {
                    const int64_t _row = {{row}}, _idx = _sources[_row]*{{length}} + _place;
                    {% for type, name in code.source_values if rows > 1 %}
                    const {{type}} {{name}} = _{{name}}_of[_row];
                    {% endfor %}
                    {{code.synapse|autoindent}}
                    {% if sums %}
                    _of_{{sums}} += _synaptic_var;
                    {% endif %}
                }
                {% endfor %}
                {{code.write_target|autoindent}}
                {% if sums == 'target' %}
                _sums[_first + _place] += _of_target;
                {% endif %}
            }
        }
        {{code.write_source|autoindent}}
        {% if sums == 'source' %}
        _sums[_sources[0]] = _of_source;
        {% endif %}
        {% if owner.win_replay %}
        });
        {% endif %}
        {% if slot == 'win_learn' and tied %}
        for (int64_t _source : _sources) symmetry_{{owner.name}}.has_learned(_source);
        {% elif slot == 'win_learn' and owner.win_summed %}
        for (int64_t _source : _sources) summed_{{owner.name}}.renew(_dynamic_array_{{owner.name}}_W.data(), _source);
        {% endif %}
    }
    {% endfor %}
    {% if sums and owner.win_replay %}
    replay_{{owner.win_replay}}.run();
    {% endif %}
    {% endif %}
{% endblock %}
