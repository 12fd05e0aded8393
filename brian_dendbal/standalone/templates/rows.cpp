{# Pathways, state updates and summed variables of synapses in rows, as contiguous loops.

   The outer loop runs over the sources: those with the pathway's event, those that are not silent, or all. The inner
   loop runs along a source's row. With `deferred_on`, the inner loop is handed to a Replay, which runs it later.
#}
{# ALLOWS_SCALAR_WRITE #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% set rows = owner.win_layout %}
    {% set length = rows.length %}
    {% set code = brian_compat.split_row_code(vector_code, owner, names.SYNAPSES_NEURON, rows.sparse_variables) %}
    {% set is_pathway = pathway is defined %}
    {% set skips_silent = kernel.skips_silent and independent(vector_code) %}
    {% set sums = none if _target_var is not defined else 'source' if _index_var.name == brian_compat.INDEX_ARRAYS[0] else 'target' %}
    {% if is_pathway %}
    {% set space = brian_compat.event_array(pathway.source, kernel.event) %}
    const int32_t* _events = {{get_array_name(space, access_data=False)}};
    const int _count = _events[{{space.size - 1}}];
    {% elif skips_silent %}
    static int32_t _events[{{owner.source|length}}];
    int _count = 0;
    for (int32_t _source = 0; _source < {{owner.source|length}}; _source++)
    {
        _events[_count] = _source;
        _count += !(fabs({{get_array_name(owner.source.variables[names.TRACE], access_data=False)}}[_source]) <= {{names.SILENT}});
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

    {% if is_pathway and pathway.prepost == 'post' %}
    for (int _event = 0; _event < _count; _event++)
    {
        const int64_t _first = 0, _place = _events[_event], _neuron = _place % {{rows.neurons}};
        {{'' if code.write_target else independent(vector_code)}}
        for (int64_t _source = 0; _source < {{owner.source|length}}; _source++)
        {
            const int64_t _idx = _source*{{length}} + _place;
            {% for part in ('read_source', 'read_target', 'synapse', 'write_target', 'write_source') %}
            {{code|attr(part)|autoindent}}
            {% endfor %}
        }
    }
    {% else %}
    {% set is_bulk = kernel.many_sources and length == owner.target|length %}
    {% set together = is_bulk and independent(vector_code) and not code.write_source and sums != 'source' %}
    int _event = 0;
    {% for count in ((names.ROWS_AT_ONCE, 1) if together else (1,)) %}
    for (; _event + {{count}} <= _count; _event += {{count}})
    {
        int64_t _sources[{{count}}];
        {% for type, name in code.source_values %}
        {{type}} _{{name}}_of[{{count}}];
        {% endfor %}
        for (int _row = 0; _row < {{count}}; _row++)
        {
            const int64_t _source = _sources[_row] = {{'_events[_event + _row]' if is_pathway or skips_silent else '_event + _row'}};
            {{code.read_source|autoindent}}
            {% for type, name in code.source_values %}
            _{{name}}_of[_row] = {{name}};
            {% endfor %}
            {% if rows.is_symmetric %}
            symmetry_{{owner.name}}.fill_in(_dynamic_array_{{owner.name}}_{{rows.weight}}.data(), _source);
            {% endif %}
        }
        {% if length == owner.target|length %}
        constexpr int64_t _first = 0;
        {% else %}
        const int64_t _first = _dynamic_array_{{owner.name}}__synaptic_post[_sources[0]*{{length}}];
        {% endif %}
        {% if rows.deferred_on %}
        replay_{{rows.deferred_on}}.add([=](const dendbal::Block& _share) {
        const int64_t _begin = _share.begin, _end = _share.end, _part = _share.part;
        {% else %}
        constexpr int64_t _begin = 0, _end = {{length}}, _part = 0;
        {% endif %}
        {% for name in code.sparse_variables %}
        double* _{{name}}[{{count}}];
        for (int _row = 0; _row < {{count}}; _row++)
            _{{name}}[_row] = {{name}}_of_{{owner.name}}[_part].{{'write(' if kernel.writes_sparse else 'mirrored(_row, ' if rows.is_symmetric else 'read('}}_sources[_row]);
        {% endfor %}
        {% if count == 1 %}
        {% for type, name in code.source_values %}
        {{type}} {{name}} = _{{name}}_of[0];
        {% endfor %}
        {% endif %}
        double _of_source = 0;
        {% set width = rows.neurons if code.by_neuron else '_end - _begin' %}
        for (int64_t _block = _begin; _block < _end; _block += {{width}})
        {
            {{independent(vector_code)}}
            for (int64_t _neuron = 0; _neuron < {{width}}; _neuron++)
            {
                const int64_t _place = _block + _neuron;
                double _of_target = 0;
                {{code.read_target|autoindent}}
                {% for row in range(count) %}
                {
                    const int64_t _row = {{row}}, _idx = _sources[_row]*{{length}} + _place;
                    {% for type, name in code.source_values if count > 1 %}
                    const {{type}} {{name}} = _{{name}}_of[_row];
                    {% endfor %}
                    {{brian_compat.with_vector_functions(code.synapse)|autoindent}}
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
        {% if rows.deferred_on %}
        });
        {% endif %}
        {% if kernel.learns and rows.is_symmetric %}
        for (int64_t _source : _sources) symmetry_{{owner.name}}.has_learned(_source);
        {% elif kernel.learns and rows.summed_in %}
        for (int64_t _source : _sources) summed_{{owner.name}}.renew(_dynamic_array_{{owner.name}}_{{rows.weight}}.data(), _source);
        {% endif %}
    }
    {% endfor %}
    {% if sums and rows.deferred_on %}
    replay_{{rows.deferred_on}}.run();
    {% endif %}
    {% endif %}
{% endblock %}
