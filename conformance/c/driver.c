/* Runs the scenario files that it is given. ../README.md gives their format. */

#include "driver.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { WATCHDOG_SECONDS = 120 };

Object objects[MOST];
int object_count;

static struct {
  char entry[LINE], step[LINE];
  int line;
  bool taken;
} stored[MOST];
static int stored_count;

static char entries[LINE], title[LINE];
static const char *path;
static int line_number;
static bool faulty;

void require(bool condition, const char *text) {
  if (!condition) {
    fprintf(stderr, "%s:%d: %s: expected %s\n", path, line_number, title, text);
    exit(1);
  }
}

static void fault(int line, const char *step, const char *outcome, const char *result) {
  if (!faulty) fprintf(stderr, "%s:%d: %s: %s: %s %s\n", path, line, title, step, outcome, result);
  faulty = true;
}

void append(char list[LINE], const char *format, ...) {
  size_t used = strlen(list);
  REQUIRE(used + 1 < LINE);
  if (used > 0) list[used++] = ' ';
  va_list values;
  va_start(values, format);
  used += (size_t)vsnprintf(list + used, LINE - used, format, values);
  va_end(values);
  REQUIRE(used < LINE);
}

const char *status_name(gate_status status) {
  switch (status) {
    case GATE_OK:
      return "ok";
    case GATE_TIMEOUT:
      return "Timeout";
    case GATE_CANCELLED:
      return "Cancelled";
    case GATE_CLOSED:
      return "Closed";
    case GATE_DEADLOCK:
      return "Deadlock";
    case GATE_FROZEN:
      return "Frozen";
    case GATE_FULL:
      return "Full";
    case GATE_INVALID_ARGUMENT:
      return "InvalidArgument";
    case GATE_INVALID_HANDLE:
      return "InvalidHandle";
    case GATE_LIMIT_EXCEEDED:
      return "LimitExceeded";
    case GATE_CALLBACK_FAILED:
      return "Failed";
    case UNKNOWN_OPERATION:
      return "an unknown operation";
    default:
      return gate_last_error();
  }
}

static Object *newest(const char *name) {
  for (int i = object_count - 1; i >= 0; i--) {
    if (!objects[i].is_label && strcmp(objects[i].name, name) == 0) return &objects[i];
  }
  return NULL;
}

Object *find(const char *name) {
  require(newest(name) != NULL, name);
  return newest(name);
}

gate_status drop(Object *object) {
  gate_status (*free)(uint64_t) = object->free;
  object->free = NULL;
  return free ? free(object->id) : GATE_OK;
}

Object *label(const char *name) {
  REQUIRE(object_count < MOST);
  Object *object = &objects[object_count++];
  *object = (Object){.is_label = true};
  append(object->name, "%s", name);
  return object;
}

Object *keep(const char *name, uint64_t id, gate_status (*free)(uint64_t id)) {
  if (newest(name)) drop(newest(name));
  Object *object = label(name);
  object->is_label = false;
  object->id = id;
  object->free = free;
  return object;
}

const char *option(Step *step, const char *name) {
  size_t length = strlen(name);
  for (int i = 0; i < step->option_count; i++) {
    const char *word = step->option[i];
    if (word && strncmp(word, name, length) == 0 && word[length] == '=') {
      step->option[i] = NULL;
      return word + length + 1;
    }
  }
  return NULL;
}

static void run_step(int line, const char *text) {
  if (strncmp(text, "on ", 3) == 0) {
    REQUIRE(stored_count < MOST);
    stored[stored_count].line = line;
    stored[stored_count].taken = false;
    int parts =
        sscanf(text, "on %[^ ] %[^\n]", stored[stored_count].entry, stored[stored_count].step);
    REQUIRE(parts == 2);
    stored_count++;
    return;
  }
  char words[LINE] = "";
  append(words, "%s", text);
  char *arrow = strstr(words, " -> ");
  const char *expected = arrow ? arrow + 4 : "ok";
  if (arrow) *arrow = '\0';

  Step step = {0};
  for (char *word = strtok(words, " "); word; word = strtok(NULL, " ")) {
    if (strchr(word, '=')) {
      step.option[step.option_count++] = word;
    } else {
      step.word[step.count++] = word;
    }
  }
  gate_status status = perform(&step);
  const char *result = status == GATE_OK && *step.result ? step.result : status_name(status);
  if (strcmp(result, expected) != 0) fault(line, text, "gave", result);
  for (int i = 0; i < step.option_count; i++) {
    if (step.option[i]) fault(line, text, "has the unknown option", step.option[i]);
  }
}

int32_t callback(const char *format, ...) {
  char entry[LINE];
  va_list values;
  va_start(values, format);
  vsnprintf(entry, sizeof entry, format, values);
  va_end(values);
  append(entries, "%s", entry);

  /* Taken first, since a step may log the same entry again. */
  int steps[MOST], count = 0;
  for (int i = 0; i < stored_count; i++) {
    if (!stored[i].taken && strcmp(stored[i].entry, entry) == 0) {
      stored[i].taken = true;
      steps[count++] = i;
    }
  }
  for (int i = 0; i < count; i++) {
    if (strcmp(stored[steps[i]].step, "fail") == 0) return 1;
    run_step(stored[steps[i]].line, stored[steps[i]].step);
  }
  return 0;
}

void take_log(char result[LINE]) {
  strcpy(result, entries);
  *entries = '\0';
}

/* Says whether it passed. */
static bool end_scenario(void) {
  for (int i = 0; i < stored_count; i++) {
    if (!stored[i].taken) fault(stored[i].line, stored[i].step, "never", "ran");
  }
  stored_count = 0;
  /* Only a scenario that failed leaves a request open, which must not outlive its object. */
  for (int i = 0; i < object_count; i++) gate_request_cancel(objects[i].request);
  for (int i = 0; i < object_count; i++) drop(&objects[i]);
  bool passed = !faulty;
  object_count = 0;
  *entries = *title = '\0';
  faulty = false;
  return passed;
}

int main(int argc, char **argv) {
  alarm(WATCHDOG_SECONDS);
  int total = 0, passed = 0;
  for (int i = 1; i < argc; i++) {
    path = argv[i];
    FILE *file = fopen(path, "r");
    REQUIRE(file != NULL);
    char line[LINE + 1];
    for (line_number = 1; fgets(line, sizeof line, file); line_number++) {
      line[strcspn(line, "\n")] = '\0';
      if (*line == '\0' || *line == '#') continue;
      if (strncmp(line, "scenario ", 9) == 0) {
        if (*title) passed += end_scenario();
        append(title, "%s", line);
        total++;
      } else if (!faulty) {
        require(*title != '\0', "a scenario to begin first");
        run_step(line_number, line);
      }
    }
    if (*title) passed += end_scenario();
    fclose(file);
  }
  printf("conformance: %d passed, %d failed\n", passed, total - passed);
  return total == 0 || passed < total;
}
