package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/slotgate/slotgate/bench/report"
	"github.com/slotgate/slotgate/internal/dev/subprocess"
)

// A program is a load generator in another language. callers/README.md describes
// its arguments and output.
type program struct {
	language       string
	callers, batch int
}

// warmUpSeconds gives each language's just-in-time compiler time to finish.
var warmUpSeconds = map[string]int{"python": 1, "node": 3, "java": 12}

// libraries returns a service for each of a program's clients.
func libraries(clients []string) []service {
	var services []service
	for _, name := range clients {
		services = append(services, service{name, func(ctx context.Context, bed *testbed) (*endpoint, error) {
			if !strings.HasPrefix(name, "slotgate") {
				return &endpoint{programClient: name}, nil
			}
			e, err := slotgate.start(ctx, bed)
			if err != nil {
				return nil, err
			}
			e.programClient = name
			return e, nil
		}})
	}
	return services
}

func (p program) prepare(ctx context.Context, bed *testbed, e *endpoint) (round, error) {
	dir, address := filepath.Join("callers", p.language), bed.seeds[0]
	if e.server != nil {
		address = e.server.addr
	}
	if !bed.built[dir] {
		if output, err := exec.CommandContext(ctx, "make", "-C", dir).CombinedOutput(); err != nil {
			return nil, fmt.Errorf("make -C %s: %w\n%s", dir, err, output)
		}
		bed.built[dir] = true
	}
	running, err := startProgram(bed, exec.Command(filepath.Join(dir, "run"), e.programClient, address, strconv.Itoa(p.callers), strconv.Itoa(p.batch)))
	if err != nil {
		return nil, err
	}
	first, err := running.read(ctx, 0)
	if err != nil {
		return nil, err
	}
	e.versions = first.Versions
	for range warmUpSeconds[p.language] {
		if _, err := running.measure(ctx, time.Second); err != nil {
			return nil, err
		}
	}
	return func(ctx context.Context) (report.Sample, error) {
		if _, err := running.measure(ctx, time.Duration(laterWarmUp*float64(bed.duration))); err != nil {
			return nil, err
		}
		return running.measure(ctx, bed.duration)
	}, nil
}

// A programLine is one line of a program's output.
type programLine struct {
	Versions   string  `json:"versions"`
	Keys       float64 `json:"keys"`
	Seconds    float64 `json:"seconds"`
	CPUSeconds float64 `json:"cpu_seconds"`
	P50        float64 `json:"p50_ms"`
	P99        float64 `json:"p99_ms"`
}

type runningProgram struct {
	input  io.Writer
	output *json.Decoder
}

func startProgram(bed *testbed, cmd *exec.Cmd) (*runningProgram, error) {
	cmd.Stderr = os.Stderr
	input, inputErr := cmd.StdinPipe()
	output, outputErr := cmd.StdoutPipe()
	if err := errors.Join(inputErr, outputErr); err != nil {
		return nil, err
	}
	process, err := subprocess.Start(cmd)
	if err != nil {
		return nil, err
	}
	bed.onClose(func() error {
		input.Close()
		process.Kill()
		return nil
	})
	return &runningProgram{input, json.NewDecoder(output)}, nil
}

// read returns the next line, which is due after the given time.
func (p *runningProgram) read(ctx context.Context, due time.Duration) (programLine, error) {
	var line programLine
	if err := together(ctx, 1, due+stepTimeout, func(int) error { return p.output.Decode(&line) }); err != nil {
		return programLine{}, fmt.Errorf("reading the program's output: %w", err)
	}
	return line, nil
}

func (p *runningProgram) measure(ctx context.Context, duration time.Duration) (report.Sample, error) {
	if _, err := fmt.Fprintf(p.input, "%f\n", duration.Seconds()); err != nil {
		return nil, err
	}
	line, err := p.read(ctx, duration)
	if err != nil {
		return nil, err
	}
	if line.Keys <= 0 || line.Seconds <= 0 {
		return nil, errors.New("the program measured nothing")
	}
	return report.Sample{
		report.Throughput: line.Keys / line.Seconds / 1000,
		report.P50:        line.P50,
		report.P99:        line.P99,
		report.CallerCPU:  line.CPUSeconds * 1e6 / line.Keys,
	}, nil
}
