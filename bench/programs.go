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
	"github.com/slotgate/slotgate/internal/testutil/gitbuild"
)

// A program is a load generator in a process of its own. callers/README.md describes
// its arguments and output.
type program struct {
	language string
	workload [2]string // its last arguments
}

func uniformReads(language string, callers, batch int) program {
	return program{language, [2]string{strconv.Itoa(callers), strconv.Itoa(batch)}}
}

// warmUpSeconds gives each language's just-in-time compiler time to finish.
var warmUpSeconds = map[string]int{"go": 1, "python": 1, "node": 3, "java": 12}

// earlierSuffix ends the name of a client that is taken from the previous release.
const earlierSuffix = "-earlier"

// libraries returns a service for each of a program's clients.
func libraries(clients ...string) []service {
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

// build returns the folder of the built program, in this tree or that of the previous release.
func (p program) build(ctx context.Context, bed *testbed, earlier bool) (string, error) {
	dir, tags := filepath.Join("callers", p.language), ""
	if earlier {
		tree, err := gitbuild.Tree(gitbuild.Released)
		if err != nil {
			return "", err
		}
		source := os.DirFS(dir)
		dir, tags = filepath.Join(tree, "bench", dir), "earlier"
		if p.language == "go" && !bed.built[dir] { // That release has no program in Go.
			if err := errors.Join(os.RemoveAll(dir), os.CopyFS(dir, source)); err != nil {
				return "", err
			}
		}
	}
	if !bed.built[dir] {
		if output, err := exec.CommandContext(ctx, "make", "-C", dir, "TAGS="+tags).CombinedOutput(); err != nil {
			return "", fmt.Errorf("make -C %s: %w\n%s", dir, err, output)
		}
		bed.built[dir] = true
	}
	return dir, nil
}

// start starts n processes of the program, and returns once they are warm.
func (p program) start(ctx context.Context, bed *testbed, e *endpoint, n int) (processes, error) {
	client, earlier := strings.CutSuffix(e.programClient, earlierSuffix)
	dir, err := p.build(ctx, bed, earlier)
	if err != nil {
		return nil, err
	}
	address := bed.seeds[0]
	if e.server != nil {
		address = e.server.addr
	}
	all := make(processes, n)
	for i := range all {
		all[i], err = startProgram(bed, exec.Command(filepath.Join(dir, "run"), client, address, p.workload[0], p.workload[1]))
		if err != nil {
			return nil, err
		}
	}
	for _, running := range all {
		first, err := running.read(ctx, stepTimeout)
		if err != nil {
			return nil, err
		}
		if !earlier {
			e.versions = first.Versions
		}
	}
	seconds := warmUpSeconds[p.language]
	if p.language == "java" && n > 1 { // Their compilers share the cores.
		seconds *= 2
	}
	for range seconds {
		if _, err := all.measure(ctx, time.Second); err != nil {
			return nil, err
		}
	}
	return all, nil
}

func (p program) prepare(ctx context.Context, bed *testbed, e *endpoint) (round, error) {
	all, err := p.start(ctx, bed, e, 1)
	return func(ctx context.Context) (report.Sample, error) {
		if _, err := all.measure(ctx, time.Duration(laterWarmUp*float64(bed.duration))); err != nil {
			return nil, err
		}
		return all.measure(ctx, bed.duration)
	}, err
}

// A programLine is one line of a program's output.
type programLine struct {
	Versions   string  `json:"versions"`
	Keys       float64 `json:"keys"`
	Seconds    float64 `json:"seconds"`
	CPUSeconds float64 `json:"cpu_seconds"`
	P50        float64 `json:"p50_ms"`
	P99        float64 `json:"p99_ms"`
	Hits       float64 `json:"hits"`
	Misses     float64 `json:"misses"`
	Stale      float64 `json:"stale_p99_ms"`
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

// processes run the same workload at the same time.
type processes []*runningProgram

// measure adds up their throughput, averages their latencies, and takes the worst staleness.
func (all processes) measure(ctx context.Context, duration time.Duration) (report.Sample, error) {
	for _, p := range all {
		if _, err := fmt.Fprintf(p.input, "%f\n", duration.Seconds()); err != nil {
			return nil, err
		}
	}
	sample := report.Sample{}
	var total programLine
	for _, p := range all {
		line, err := p.read(ctx, duration)
		if err != nil {
			return nil, err
		}
		if line.Keys <= 0 || line.Seconds <= 0 {
			return nil, errors.New("the program measured nothing")
		}
		sample[report.Throughput] += line.Keys / line.Seconds / 1000
		sample[report.P50] += line.P50 / float64(len(all))
		sample[report.P99] += line.P99 / float64(len(all))
		total.Keys, total.CPUSeconds = total.Keys+line.Keys, total.CPUSeconds+line.CPUSeconds
		total.Hits, total.Misses, total.Stale = total.Hits+line.Hits, total.Misses+line.Misses, max(total.Stale, line.Stale)
	}
	sample[report.CallerCPU] = total.CPUSeconds * 1e6 / total.Keys
	if lookups := total.Hits + total.Misses; lookups > 0 {
		sample[report.HitRate] = 100 * total.Hits / lookups
	}
	if total.Stale > 0 {
		sample[report.Staleness] = total.Stale
	}
	return sample, nil
}
