// All that runs before and after the steps.
{% include 'unit.cpp' %}

{% for lines in steps %}
void dendbal_step_{{loop.index0}}();
{% endfor %}
{% for name in files %}
#include "{{name}}"
{% endfor %}

#include <sys/mman.h>

uint64_t dendbal::brians_random_bits() { return {{brian_compat.RANDOM_GENERATOR}}.rand()*0x1p53; }

// Arrays start on a cache line, or every vector load would straddle two. Large ones ask for large pages.
void* operator new(size_t size) {
    const size_t line = 64, large_page = 2 << 20;
    void* memory = nullptr;
    if (size < line) memory = malloc(size + !size);
    else posix_memalign(&memory, size < large_page ? line : large_page, size);
    if (!memory) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    if (size >= large_page) madvise(memory, size, MADV_HUGEPAGE);
#endif
    return memory;
}
void operator delete(void* memory) noexcept { free(memory); }
