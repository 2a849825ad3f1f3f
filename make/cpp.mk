# The C++ headers, their tests and examples, and the layout of all C and C++.

TESTS += test-cpp test-cpp-frameworks
LINTS += lint-cpp

CPP_HEADERS := include/gate.h include/gate.hpp $(wildcard include/gate/*.hpp)
CPP_FLAGS := -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Werror -pthread -Iinclude
CPP_TEST_SOURCES := $(wildcard ffi-c/tests/cpp/*.cpp)
CPP20_TEST_SOURCES := $(wildcard ffi-c/tests/cpp20/*.cpp)
CPP_FRAMEWORK_SOURCES := $(wildcard ffi-c/tests/frameworks/*.cpp)
CPP_EXAMPLES := $(patsubst %.cpp,target/%,$(wildcard examples/cpp/*.cpp))
CPP_TEST_LIBS := -Ltarget/release -lgate -Wl,-rpath,'$$ORIGIN/../../release'
CPP_SUITE := target/cpp/tests/suite
CPP_HARNESS := target/cpp/tests/harness.o
CPP_PLUGIN := target/cpp/tests/libplugin.so
C_AND_CPP = $(filter-out include/gate.h,$(shell git ls-files '*.[ch]' '*.[ch]pp'))
# The major version is in the name, since each lays code out a little differently.
CLANG_FORMAT := clang-format-14

.PHONY: cpp-compiler cpp-frameworks format-cpp

cpp-compiler:
	scripts/need-packages g++ valgrind

cpp-frameworks:
	scripts/need-packages libboost-fiber-dev

target/cpp/tests/%.o: ffi-c/tests/cpp/%.cpp ffi-c/tests/cpp/harness.hpp $(CPP_HEADERS) | cpp-compiler
	mkdir -p $(@D)
	$(CXX) -std=c++17 $(CPP_FLAGS) -g1 -c $< -o $@

target/cpp/cpp20/%.o: ffi-c/tests/cpp20/%.cpp $(wildcard ffi-c/tests/cpp*/*.hpp) $(CPP_HEADERS) | cpp-compiler
	mkdir -p $(@D)
	$(CXX) -std=c++20 $(CPP_FLAGS) -g1 -c $< -o $@

target/cpp/tests/frameworks: $(CPP_FRAMEWORK_SOURCES) $(CPP_HARNESS) | cpp-frameworks lib
	$(CXX) -std=c++20 $(CPP_FLAGS) $^ -o $@ $(CPP_TEST_LIBS) -lboost_fiber -lboost_context

target/cpp/tests/limits: ffi-c/tests/limits.cpp $(CPP_HARNESS) | lib
	$(CXX) -std=c++17 $(CPP_FLAGS) -O1 $^ -o $@ $(CPP_TEST_LIBS)

$(CPP_PLUGIN): ffi-c/tests/cpp/plugin/plugin.cpp ffi-c/tests/cpp/plugin/plugin.hpp $(CPP_HEADERS) | cpp-compiler
	mkdir -p $(@D)
	$(CXX) -std=c++17 $(CPP_FLAGS) -shared -fPIC -fvisibility=hidden -Wl,-soname,$(@F) $< -o $@

# One program holds both standards, as a user's may.
$(CPP_SUITE): $(CPP_TEST_SOURCES:ffi-c/tests/cpp/%.cpp=target/cpp/tests/%.o) \
		$(CPP20_TEST_SOURCES:ffi-c/tests/%.cpp=target/cpp/%.o) $(CPP_PLUGIN) | lib
	$(CXX) -pthread $^ -o $@ $(CPP_TEST_LIBS) -Wl,-rpath,'$$ORIGIN'

target/examples/cpp/%: examples/cpp/%.cpp examples/cpp/check.hpp $(CPP_HEADERS) | cpp-compiler lib
	mkdir -p $(@D)
	$(CXX) -std=c++17 $(CPP_FLAGS) $< -o $@ $(EXAMPLE_LIBS)

# ONLY=text runs the tests whose names contain it.
test-cpp: $(CPP_SUITE) $(CPP_EXAMPLES) target/cpp/tests/limits
	scripts/need-packages clang
	ffi-c/tests/compile.sh $(CXX) clang++
	$(if $(ONLY),,target/cpp/tests/limits)
	for example in $(CPP_EXAMPLES); do timeout 60 $$example; done
	$(C_TEST_VALGRIND) --log-file=/dev/null $(CPP_SUITE) --use-after-release && status=0 || status=$$?; \
		((status == 99)) || { echo "valgrind missed the planted fault" >&2; exit 1; }
	$(CPP_SUITE) $(ONLY)
	$(C_TEST_VALGRIND) $(CPP_SUITE) $(ONLY)

test-cpp-frameworks: target/cpp/tests/frameworks
	$<

# Most tests are built as C++17. This adds C++20, and a second compiler.
lint-cpp:
	scripts/need-packages $(CLANG_FORMAT) g++ clang valgrind
	$(CLANG_FORMAT) --dry-run --Werror $(C_AND_CPP)
	for compiler in "$(CXX) -std=c++20" "clang++ -std=c++17"; do \
		printf '#include "%s"\n' $(CPP_TEST_SOURCES) | $$compiler $(CPP_FLAGS) -I. -fsyntax-only -xc++ -; \
	done
	clang++ -std=c++20 $(CPP_FLAGS) -fsyntax-only $(CPP20_TEST_SOURCES)

format-cpp:
	scripts/need-packages $(CLANG_FORMAT)
	$(CLANG_FORMAT) -i $(C_AND_CPP)
