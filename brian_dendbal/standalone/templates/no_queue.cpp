{# Rows of synapses read their source's events directly, so they need no spike queue. #}
{% extends 'common_group.cpp' %}
