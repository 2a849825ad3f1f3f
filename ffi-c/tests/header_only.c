/* Compiled as C and as C++, to show that the header's macros give no warning in either. */
#include <gate.h>

gate_options options = GATE_OPTIONS_INIT;
gate_group_options group_options = GATE_GROUP_OPTIONS_INIT;
gate_once_options once_options = GATE_ONCE_OPTIONS_INIT;
gate_wait_options wait_options = GATE_WAIT_OPTIONS_INIT;
