{# The C++ for the Wiring of sparse synapses. Deferred work needs runs that each lie within one block. #}
{% macro wiring_of(synapses) -%}
{% set layout = synapses.win_layout %}
{% set width = 'replay_%s.width' % layout.deferred_on if layout.deferred_on else 'INT32_MAX' if layout.has_runs else 0 %}
dendbal::wiring_of<brian::_dynamic_array_{{synapses.name}}_{{brian_compat.INDEX_ARRAYS[0]}}, brian::_dynamic_array_{{synapses.name}}_{{brian_compat.INDEX_ARRAYS[1]}}>({{synapses.source|length}}, {{synapses.target|length}}, {{width}})
{%- endmacro %}
