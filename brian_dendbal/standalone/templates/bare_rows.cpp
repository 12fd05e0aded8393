{# Creates rows of synapses without the arrays that their loops do without. #}
{# USES_VARIABLES { N, N_incoming, N_outgoing } #}
{# WRITES_TO_READ_ONLY_VARIABLES { N } #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {% set rows = owner.win_layout %}
    {% set left_out = brian_compat.INDEX_ARRAYS + (names.SYNAPSES_NEURON,) + rows.sparse_variables %}
    {{N}} = {{owner.source|length * rows.length}};
    {{_dynamic_N_incoming}}.assign({{owner.target|length}}, {{owner.source|length}});
    {{_dynamic_N_outgoing}}.assign({{owner.source|length}}, {{rows.length}});
    {% for variable in brian_compat.synaptic_variables(owner) if variable.name not in left_out %}
    {{get_array_name(variable, access_data=False)}}.resize({{N}});
    {% endfor %}
{% endblock %}
