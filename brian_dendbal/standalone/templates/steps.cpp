// All that runs at every step.
{% include 'unit.cpp' %}

{% for name in apart %}
#include "code_objects/{{name}}.h"
{% endfor %}
#include <chrono>
#include <ctime>

static std::clock_t wall_clock() {
    using Ticks = std::chrono::duration<std::clock_t, std::ratio<1, CLOCKS_PER_SEC>>;
    return std::chrono::duration_cast<Ticks>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

template <void (*run)()>
__attribute__((noinline)) static void call() { run(); }

{% for lines in steps %}
__attribute__((flatten, noinline)) void dendbal_step_{{loop.index0}}() {
    using namespace brian;
    {{lines|join('\n    ')}}
}
{% endfor %}

{% for name in files %}
#include "{{name}}"
{% endfor %}
