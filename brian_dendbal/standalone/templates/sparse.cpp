{# Pathways, state updates and summed variables of sparse synapses. rows.cpp does the same for complete rows.

   The outer loop runs over the sources: those with the pathway's event, those that are not silent, or all. The inner
   loop runs along each run of consecutive targets, or else looks each target up. With `deferred_on`, a source's runs
   are handed to a Replay, block by block.
#}
{# ALLOWS_SCALAR_WRITE #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% from 'wiring_of.cpp' import wiring_of %}
    {% set layout = owner.win_layout %}
    {% set code = brian_compat.split_row_code(vector_code, owner, names.SYNAPSES_NEURON, layout.sparse_variables, layout.packed) %}
    {% set is_pathway = pathway is defined %}
    {% set skips_silent = kernel.skips_silent and independent(vector_code) %}
    {# Several synapses of one source may write to the same neuron, through its compartments. #}
    {% set pragma = '' if names.SYNAPSES_NEURON in code.write_target else independent(vector_code) %}
    {% set target_array = brian_compat.INDEX_ARRAYS[1] %}
    {% macro synapse() %}
    {% if code.by_neuron %}
    const int64_t _neuron = brian::_array_{{owner.target.name}}_{{names.DENDRITES_NEURON}}[_first + _place];
    {% endif %}
    {% for part in ('read_target', 'synapse', 'write_target') %}
    {{brian_compat.with_vector_functions(code|attr(part))|autoindent}}
    {% endfor %}
    {% if _target_var is defined %}
    _sums[_first + _place] += _synaptic_var;
    {% endif %}
    {% endmacro %}

    dendbal::Wiring& _wiring = {{wiring_of(owner)}};
    {% if layout.packed %}
    auto* const __restrict _records = records_of_{{owner.name}}.data();
    {% endif %}
    {% if is_pathway %}
    {% set space = brian_compat.event_array(pathway.source, kernel.event) %}
    const int32_t* _events = {{get_array_name(space, access_data=False)}};
    const int _count = _events[{{space.size - 1}}];
    {% else %}
    const int _count = {{owner.source|length}};
    {% endif %}
    {% if _target_var is defined %}
    double* const _sums = {{get_array_name(_target_var)}};
    std::fill_n(_sums, {{_target_var.size}}, 0.0);
    {% endif %}

    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    {% if is_pathway and pathway.prepost == 'post' %}
    _wiring.sort_by_target();
    const dendbal::Incoming* const _incoming = _wiring.incoming.data();
    for (int _event = 0; _event < _count; _event++)
    {
        const int64_t _first = 0, _place = _events[_event], _end = _wiring.first_incoming[_place + 1];
        {# A target's synapses lie far apart. Asked for at once, their values arrive side by side and not in turn. #}
        for (int64_t _at = _wiring.first_incoming[_place]; _at < _end; _at++)
        {
            {% for array in brian_compat.arrays_read(code.synapse) %}
            __builtin_prefetch({{array}} + _incoming[_at].synapse);
            {% endfor %}
        }
        for (int64_t _at = _wiring.first_incoming[_place]; _at < _end; _at++)
        {
            const int64_t _idx = _incoming[_at].synapse, _source = _incoming[_at].source;
            {{code.read_source|autoindent}}
            {{synapse()}}
            {{code.write_source|autoindent}}
        }
    }
    {% else %}
    for (int _event = 0; _event < _count; _event++)
    {
        const int64_t _source = {{'_events[_event]' if is_pathway else '_event'}};
        {% if skips_silent and not is_pathway %}
        if (fabs({{get_array_name(owner.source.variables[names.TRACE], access_data=False)}}[_source]) <= {{names.SILENT}}) continue;
        {% endif %}
        {{code.read_source|autoindent}}
        {% if layout.has_runs or layout.deferred_on %}
        const dendbal::Run* const _runs = _wiring.runs.data();
        {% if layout.deferred_on %}
        replay_{{layout.deferred_on}}.add_runs(_wiring, _source, brian::_dynamic_array_{{owner.name}}_{{layout.weight}}.data(), [=](const dendbal::Block& _share) {
        const int64_t _first_run = _share.begin, _end = _share.end;
        {% else %}
        const int64_t _first_run = _wiring.first_run[_source], _end = _wiring.first_run[_source + 1];
        {% endif %}
        for (int64_t _run = _first_run; _run < _end; _run++)
        {
            const int64_t _start = _runs[_run].synapse, _first = _runs[_run].target, _length = _runs[_run].length;
            constexpr int64_t _row = 0, _begin = 0;
            {% for name in code.sparse_variables %}
            double* const _{{name}}[] = { {{name}}_of_{{owner.name}}[_share.part].data() + _runs[_run].in_block };
            {% endfor %}
            {{pragma}}
            for (int64_t _place = 0; _place < _length; _place++)
            {
                const int64_t _idx = _start + _place;
                {{synapse()}}
            }
        }
        {% if layout.deferred_on %}
        });
        {% endif %}
        {% else %}
        const int32_t* const _targets = brian::_dynamic_array_{{owner.name}}_{{target_array}}.data();
        const int64_t _end = _wiring.first_synapse[_source + 1];
        {% if is_pathway and pragma and 'exp(' in code.synapse and not code.by_neuron %}
        {# With the targets' values fetched and put back in loops of their own, the exponentials are vectorised. #}
        for (int64_t _start = _wiring.first_synapse[_source]; _start < _end; _start += 128)
        {
            const int64_t _length = std::min<int64_t>(128, _end - _start);
            {% for type, name in code.target_values %}
            {{type}} _{{name}}_of[128];
            {% endfor %}
            for (int64_t _at = 0; _at < _length; _at++)
            {
                const int64_t _first = 0, _place = _targets[_start + _at];
                {{code.read_target|autoindent}}
                {% for _, name in code.target_values %}
                _{{name}}_of[_at] = {{name}};
                {% endfor %}
            }
            {{pragma}}
            for (int64_t _at = 0; _at < _length; _at++)
            {
                const int64_t _idx = _start + _at;
                {% for type, name in code.target_values %}
                {{type}}& {{name}} = _{{name}}_of[_at];
                {% endfor %}
                {{brian_compat.vectorisable([code.synapse])|autoindent}}
            }
            for (int64_t _at = 0; _at < _length; _at++)
            {
                {% for type, name in code.target_values %}
                const {{type}} {{name}} = _{{name}}_of[_at];
                {% endfor %}
                {{code.write_target|autoindent}}
            }
        }
        {% else %}
        {{pragma}}
        for (int64_t _idx = _wiring.first_synapse[_source]; _idx < _end; _idx++)
        {
            const int64_t _first = 0, _place = _targets[_idx];
            {{synapse()}}
        }
        {% endif %}
        {% endif %}
        {{code.write_source|autoindent}}
        {% if kernel.learns and layout.summed_in %}
        summed_{{owner.name}}.renew(_source);
        {% endif %}
    }
    {% endif %}
{% endblock %}
