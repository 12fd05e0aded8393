{# Runs the scheduled code objects in order. An object that waits for an event is called only on it. #}
{% include 'unit.cpp' %}

template <void (*run)()>
__attribute__((noinline)) static void call() { run(); }

__attribute__((flatten))
void run_presentations(int64_t first, int64_t count, uint64_t key, int64_t noise_index, bool observe) {
    using namespace brian;
    for (int64_t image = first; image < first + count; image++) {
        // Noise depends on the presentation alone, so a run does not depend on where it is cut.
        uint64_t counter = key + noise_index++;
        const uint64_t seed = dendbal::split_mix(counter);
        dendbal::noise.seed(seed);
        {% if uses_rand %}
        _random_generators[0].seed(uint32_t(seed));
        {% endif %}
        for (int64_t step = image*{{steps}}; step < (image + 1)*{{steps}}; step++) {
            _array_model_clock_timestep[0] = step;
            _array_model_clock_t[0] = step*_array_model_clock_dt[0];
            {% for name, conditions in schedule %}
            {% if conditions %}
            if ({{conditions|join(' && ')}}) call<scope_{{name}}::_run_{{name}}>();
            {% else %}
            scope_{{name}}::_run_{{name}}();
            {% endif %}
            {% endfor %}
        }
    }
}
