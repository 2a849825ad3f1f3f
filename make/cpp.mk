# The C++ headers, their tests and examples, and the layout of all C and C++.

TESTS += test-cpp
LINTS += lint-cpp

CPP_HEADERS := include/gate.h include/gate.hpp $(wildcard include/gate/*.hpp)
CPP_FLAGS := -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Werror -pthread -Iinclude
CPP_TEST_SOURCES := $(wildcard ffi-c/tests/cpp/*.cpp)
CPP_EXAMPLES := $(patsubst %.cpp,target/%,$(wildcard examples/cpp/*.cpp))
CPP_SUITE := target/cpp/tests/suite
CPP_PLUGIN := target/cpp/tests/libplugin.so
C_AND_CPP = $(filter-out include/gate.h,$(shell git ls-files '*.[ch]' '*.[ch]pp'))
# The major version is in the name, since each lays code out a little differently.
CLANG_FORMAT := clang-format-14

.PHONY: cpp-compiler format-cpp

cpp-compiler:
	scripts/need-packages g++

target/cpp/tests/%.o: ffi-c/tests/cpp/%.cpp ffi-c/tests/cpp/harness.hpp $(CPP_HEADERS) | cpp-compiler
	mkdir -p $(@D)
	$(CXX) -std=c++17 $(CPP_FLAGS) -g1 -c $< -o $@

$(CPP_PLUGIN): ffi-c/tests/cpp/plugin/plugin.cpp ffi-c/tests/cpp/plugin/plugin.hpp $(CPP_HEADERS) | cpp-compiler
	mkdir -p $(@D)
	$(CXX) -std=c++17 $(CPP_FLAGS) -shared -fPIC -fvisibility=hidden -Wl,-soname,$(@F) $< -o $@

$(CPP_SUITE): $(CPP_TEST_SOURCES:ffi-c/tests/cpp/%.cpp=target/cpp/tests/%.o) $(CPP_PLUGIN) | lib
	$(CXX) -pthread $^ -o $@ $(EXAMPLE_LIBS) -Wl,-rpath,'$$ORIGIN'

target/examples/cpp/%: examples/cpp/%.cpp examples/cpp/check.hpp $(CPP_HEADERS) | cpp-compiler lib
	mkdir -p $(@D)
	$(CXX) -std=c++17 $(CPP_FLAGS) $< -o $@ $(EXAMPLE_LIBS)

# ONLY=text runs the tests whose names contain it.
test-cpp: $(CPP_SUITE) $(CPP_EXAMPLES)
	scripts/need-packages valgrind
	for example in $(CPP_EXAMPLES); do timeout 60 $$example; done
	$(C_TEST_VALGRIND) --log-file=/dev/null $(CPP_SUITE) --use-after-release && status=0 || status=$$?; \
		((status == 99)) || { echo "valgrind missed the planted fault" >&2; exit 1; }
	$(CPP_SUITE) $(ONLY)
	$(C_TEST_VALGRIND) $(CPP_SUITE) $(ONLY)

# The tests are built as C++17. This adds C++20, and a second compiler.
lint-cpp:
	scripts/need-packages $(CLANG_FORMAT) g++ clang
	$(CLANG_FORMAT) --dry-run --Werror $(C_AND_CPP)
	for compiler in "$(CXX) -std=c++20" "clang++ -std=c++17"; do \
		printf '#include "%s"\n' $(CPP_TEST_SOURCES) | $$compiler $(CPP_FLAGS) -I. -fsyntax-only -xc++ -; \
	done

format-cpp:
	scripts/need-packages $(CLANG_FORMAT)
	$(CLANG_FORMAT) -i $(C_AND_CPP)
