package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

func (s *server) proc(name string) string { return fmt.Sprintf("/proc/%d/%s", s.PID(), name) }

// cpuTime sums the scheduler's count for each thread, which is in nanoseconds
// where that of the process is in ticks of 10 ms.
func (s *server) cpuTime() (total time.Duration, err error) {
	threads, _ := filepath.Glob(s.proc("task/*/schedstat")) // the pattern is valid
	if len(threads) == 0 {
		return 0, fmt.Errorf("there is no %s", s.proc("task/*/schedstat"))
	}
	for _, path := range threads {
		stat, err := os.ReadFile(path)
		if err != nil {
			return 0, err
		}
		var running time.Duration
		if _, err := fmt.Sscan(string(stat), &running); err != nil {
			return 0, fmt.Errorf("%s: %w", path, err)
		}
		total += running
	}
	return total, nil
}

// memory returns a field of the process's status, in MiB.
func (s *server) memory(field string) (float64, error) {
	status, err := os.ReadFile(s.proc("status"))
	if err != nil {
		return 0, err
	}
	var kib float64
	if _, err := fmt.Sscan(procField(status, field), &kib); err != nil {
		return 0, fmt.Errorf("%s of %s: %w", field, s.proc("status"), err)
	}
	return kib / 1024, nil
}

// resetPeakMemory lowers VmHWM to what is resident now.
func (s *server) resetPeakMemory() error { return os.WriteFile(s.proc("clear_refs"), []byte("5"), 0) }

// procField returns the value of the first line "name: value".
func procField(text []byte, name string) string {
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}
