{# The simulator's steps, and what its rows of synapses keep beside Brian2's arrays. See deferred.py. #}
#include "objects.h"
#include "deferred.h"

static bool observe;  // Whether spikes and the loss are recorded.

{% set deferred = all_synapses|selectattr('win_layout.deferred_on')|list %}
{% from 'wiring_of.cpp' import wiring_of %}
{% set summed_sparse = sparse_synapses|selectattr('win_layout.summed_in')|list %}
{% for dendrites, (neurons, units, has_sparse) in replays.items() %}
static dendbal::Replay replay_{{dendrites}}({{neurons}}, {{units}}, {{has_sparse|int}});
{% endfor %}
{# Each block's learning leaves its notes at zero, so the next block of the same part can use them. #}
{% for synapses in sparse_synapses %}
{% for name in synapses.win_layout.sparse_variables %}
static std::vector<double> {{name}}_of_{{synapses.name}}[{{names.MAX_THREADS}}];
{% endfor %}
{% endfor %}
{% set packed = sparse_synapses|selectattr('win_layout.packed')|list %}
{% for synapses in packed %}
struct alignas(32) Record_{{synapses.name}} { double of_{{synapses.win_layout.packed|join(', of_')}}; };
static std::vector<Record_{{synapses.name}}> records_of_{{synapses.name}};
{% endfor %}
{% for synapses in summed_sparse %}
static dendbal::SparseSummed summed_{{synapses.name}};
{% endfor %}
{% for synapses in all_synapses %}
{% set rows = synapses.win_layout %}
{% for name in rows.sparse_variables %}
static dendbal::Notes {{name}}_of_{{synapses.name}}[{{names.MAX_THREADS}}];
{% endfor %}
{% if rows.summed_in %}
static dendbal::Summed<{{synapses.source|length}}, {{rows.neurons}}, {{rows.length}}> summed_{{synapses.name}}(replay_{{rows.deferred_on}});
{% elif rows.is_symmetric %}
static dendbal::Symmetry symmetry_{{synapses.name}}({{rows.length}});
{% endif %}
{% endfor %}

// Do the work that has waited, and renew the weights' sums over the compartments.
static void replay() {
    {% for dendrites, (neurons, _, _) in replays.items() %}
    {% if neurons %}
    replay_{{dendrites}}.add([](const dendbal::Block& block) {
        {% for synapses in deferred if synapses.win_layout.deferred_on == dendrites %}
        {% for name in synapses.win_layout.sparse_variables %}
        {{name}}_of_{{synapses.name}}[block.part].clear();
        {% endfor %}
        {% endfor %}
    });
    {% endif %}
    replay_{{dendrites}}.run();
    {% endfor %}
    {% for synapses in summed_sparse %}
    {% set sums = sparse_synapses|selectattr('name', 'equalto', synapses.win_layout.summed_in)|first %}
    summed_{{synapses.name}}.store(
        {{wiring_of(synapses)}}, brian::_dynamic_array_{{synapses.name}}_{{synapses.win_layout.weight}}.data(),
        brian::_array_{{synapses.target.name}}_{{names.DENDRITES_NEURON}}, {{sums.target|length}}, {{wiring_of(sums)}},
        brian::_dynamic_array_{{sums.name}}_{{brian_compat.INDEX_ARRAYS[1]}}.data(),
        brian::_dynamic_array_{{sums.name}}_{{synapses.win_layout.weight}}.data());
    {% endfor %}
    {% for synapses in deferred if synapses.win_layout.summed_in %}
    {% set rows = synapses.win_layout %}
    summed_{{synapses.name}}.store(brian::_dynamic_array_{{rows.summed_in}}_{{rows.weight}}.data());
    {% endfor %}
}

// Forget the window's notes.
static void close_window() {
    {% for synapses in all_synapses %}
    {% for name in synapses.win_layout.sparse_variables %}
    {{name}}_of_{{synapses.name}}[0].clear();
    {% endfor %}
    {% if synapses.win_layout.is_symmetric %}
    symmetry_{{synapses.name}}.close_window();
    {% endif %}
    {% endfor %}
}

#include "steps.cpp"

void prepare_rows(int threads) {
    dendbal::threads = threads;
    {% for synapses in all_synapses %}
    {% set rows = synapses.win_layout %}
    {% for name in rows.sparse_variables %}
    {% if rows.deferred_on %}
    for (int part = 0; part < replay_{{rows.deferred_on}}.parts; part++)
        {{name}}_of_{{synapses.name}}[part] = { {{synapses.source|length}}, replay_{{rows.deferred_on}}.width };
    {% else %}
    {{name}}_of_{{synapses.name}}[0] = { {{synapses.source|length}}, {{rows.length}} };
    {% endif %}
    {% endfor %}
    {% endfor %}
}

// Run the first `steps` steps of `count` presentations.
void run_presentations(int64_t first, int64_t count, int64_t steps, uint64_t key, int64_t noise_index, bool observing) {
    using namespace brian;
    observe = observing;
    {% for synapses in sparse_synapses %}
    {% for name in synapses.win_layout.sparse_variables %}
    for (std::vector<double>& notes : {{name}}_of_{{synapses.name}}) notes.resize({{wiring_of(synapses)}}.largest_block);
    {% endfor %}
    {% endfor %}
    // Python may have set the weights since the last call.
    {% for synapses in packed %}
    records_of_{{synapses.name}}.resize(_dynamic_array_{{synapses.name}}_{{brian_compat.INDEX_ARRAYS[1]}}.size());
    for (size_t at = 0; at < records_of_{{synapses.name}}.size(); at++) {
        {% for name in synapses.win_layout.packed %}
        records_of_{{synapses.name}}[at].of_{{name}} = _dynamic_array_{{synapses.name}}_{{name}}[at];
        {% endfor %}
    }
    {% endfor %}
    {% for synapses in deferred if synapses.win_layout.summed_in %}
    for (int64_t source = 0; source < {{synapses.source|length}}; source++)
        summed_{{synapses.name}}.renew(_dynamic_array_{{synapses.name}}_{{synapses.win_layout.weight}}.data(), source);
    {% endfor %}
    {% for synapses in summed_sparse %}
    for (int64_t source = 0; source < {{synapses.source|length}}; source++) summed_{{synapses.name}}.renew(source);
    {% endfor %}
    call<replay>();
    for (int64_t image = first; image < first + count; image++) {
        // Noise depends on the presentation alone, so a run does not depend on where it is cut.
        uint64_t counter = key + noise_index++;
        const uint64_t seed = dendbal::split_mix(counter);
        dendbal::noise.seed(seed);
        dendbal::normal_noise.seed(dendbal::split_mix(counter));
        {% if uses_rand %}
        {{brian_compat.RANDOM_GENERATOR}}.seed(uint32_t(seed));
        {% endif %}
        const int64_t onset = image*{{steps}} + _array_{{names.CONTROL}}_{{names.CLOCK_OFFSET}}[0];
        for (int64_t step = onset; step < onset + steps; step++) {
            _array_{{names.CLOCK}}_timestep[0] = step;
            _array_{{names.CLOCK}}_t[0] = step*_array_{{names.CLOCK}}_dt[0];
            dendbal_step_0();
        }
    }
    // Python may read the weights now.
    call<replay>();
    {% for synapses in packed %}
    for (size_t at = 0; at < records_of_{{synapses.name}}.size(); at++) {
        {% for name in synapses.win_layout.packed %}
        _dynamic_array_{{synapses.name}}_{{name}}[at] = records_of_{{synapses.name}}[at].of_{{name}};
        {% endfor %}
    }
    {% endfor %}
    {% for synapses in all_synapses if synapses.win_layout.is_symmetric %}
    for (int64_t row = 0; row < {{synapses.win_layout.length}}; row++)
        symmetry_{{synapses.name}}.fill_in(_dynamic_array_{{synapses.name}}_{{synapses.win_layout.weight}}.data(), row);
    {% endfor %}
}
