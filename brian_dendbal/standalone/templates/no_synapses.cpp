{# Sparse synapses start with none. The simulator is sent them; see serve.cpp. #}
{# USES_VARIABLES { N } #}
{# WRITES_TO_READ_ONLY_VARIABLES { N } #}
{% extends 'common_group.cpp' %}
