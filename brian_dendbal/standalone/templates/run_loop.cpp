{# The steps of a sealed network, and what its rows of synapses keep beside Brian2's arrays. #}
#include "objects.h"
#include "held.h"

static bool observe;
{% set replayed = links|selectattr('win_replay')|list %}
{% for link in replayed|unique(attribute='win_replay', case_sensitive=True) %}
static dendbal::Replay replay_{{link.win_replay}}({{link.win_neurons}}, {{link.win_row}});
{% endfor %}
{% for link in links %}
{% for name in link.equations.names|sort if name.startswith('win_before_') %}
static dendbal::Notes {{name}}_of_{{link.name}}[8];
{% endfor %}
{% if link.win_summed %}
static dendbal::Summed<{{link.source|length}}, {{link.win_neurons}}, {{link.win_row}}> summed_{{link.name}}(replay_{{link.win_replay}});
{% elif link.win_tied %}
static dendbal::Symmetry symmetry_{{link.name}}({{link.win_row}});
{% endif %}
{% endfor %}

static void replay() {
    {% for link in replayed|unique(attribute='win_replay', case_sensitive=True) %}
    replay_{{link.win_replay}}.add([](const dendbal::Block& block) {
        {% for other in replayed if other.win_replay == link.win_replay and 'win_before_feedback' in other.equations %}
        win_before_feedback_of_{{other.name}}[block.part].clear();
        {% endfor %}
    });
    replay_{{link.win_replay}}.run();
    {% endfor %}
    {% for link in replayed if link.win_summed %}
    summed_{{link.name}}.store(brian::_dynamic_array_{{link.win_summed}}_W.data());
    {% endfor %}
}

static void tidy() {
    {% for link in links %}
    {% for name in link.equations.names|sort if name.startswith('win_before_') %}
    {{name}}_of_{{link.name}}[0].clear();
    {% endfor %}
    {% if link.win_tied %}
    symmetry_{{link.name}}.close_window();
    {% endif %}
    {% endfor %}
}

#include "steps.cpp"

void prepare_rows(int threads) {
    dendbal::threads = threads;
    {% for link in links %}
    {% for name in link.equations.names|sort if name.startswith('win_before_') %}
    {% if link.win_replay %}
    for (int part = 0; part < replay_{{link.win_replay}}.parts; part++)
        {{name}}_of_{{link.name}}[part] = { {{link.source|length}}, replay_{{link.win_replay}}.width };
    {% else %}
    {{name}}_of_{{link.name}}[0] = { {{link.source|length}}, {{link.win_row}} };
    {% endif %}
    {% endfor %}
    {% endfor %}
}

void run_presentations(int64_t first, int64_t count, uint64_t key, int64_t noise_index, bool observing) {
    using namespace brian;
    observe = observing;
    {% for link in replayed if link.win_summed %}
    for (int64_t source = 0; source < {{link.source|length}}; source++)
        summed_{{link.name}}.renew(_dynamic_array_{{link.name}}_W.data(), source);
    {% endfor %}
    call<replay>();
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
            dendbal_step_0();
        }
    }
    call<replay>();
    {% for link in links if link.win_tied %}
    for (int64_t row = 0; row < {{link.win_row}}; row++)
        symmetry_{{link.name}}.fill_in(_dynamic_array_{{link.name}}_W.data(), row);
    {% endfor %}
}
