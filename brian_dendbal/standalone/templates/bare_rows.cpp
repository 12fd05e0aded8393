{# Creates sealed RowSynapses, with no array that their loops do without. #}
{# USES_VARIABLES { N, N_incoming, N_outgoing } #}
{# WRITES_TO_READ_ONLY_VARIABLES { N } #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    {{N}} = {{owner.source|length * owner.win_row}};
    {{_dynamic_N_incoming}}.assign({{owner.target|length}}, {{owner.source|length}});
    {{_dynamic_N_outgoing}}.assign({{owner.source|length}}, {{owner.win_row}});
    {% for variable in owner._registered_variables|sort(attribute='name') %}
    {% if not variable.name.startswith(('_synaptic_', 'soma_index', 'win_before_')) %}
    {{get_array_name(variable, access_data=False)}}.resize({{N}});
    {% endif %}
    {% endfor %}
{% endblock %}
