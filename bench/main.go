// Command bench measures slotgate and its client libraries beside other Redis
// clients, on a real cluster. It needs Linux. docs/performance.md describes the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"syscall"
	"time"

	"github.com/slotgate/slotgate/bench/report"
	"github.com/slotgate/slotgate/internal/testutil/gitbuild"
)

type settings struct {
	slotgate       string
	earlier        string
	rounds         int
	duration       time.Duration
	only, services regexp.Regexp
	profileDir     string
	write          bool
}

func main() {
	log.SetFlags(0)
	if len(os.Args) > 1 && os.Args[1] == peerCommand {
		log.Fatal(servePeer(os.Args[2:]))
	}
	s, err := parseFlags()
	if err != nil {
		log.Print("bench: ", err)
		os.Exit(2)
	}
	if err := run(s); err != nil {
		log.Fatal("bench: ", err)
	}
}

func parseFlags() (*settings, error) {
	s, everything := new(settings), regexp.MustCompile("")
	flag.StringVar(&s.slotgate, "slotgate", "../bin/slotgate", "the `binary` to measure")
	flag.StringVar(&s.earlier, "earlier", gitbuild.Released, "an earlier `build` to compare with: a binary, a git revision, or empty for none")
	flag.IntVar(&s.rounds, "rounds", 5, "how often to measure each workload on each service")
	flag.DurationVar(&s.duration, "duration", 750*time.Millisecond, "the length of one measurement")
	flag.TextVar(&s.only, "only", everything, "run only the sections or workloads that match this `regexp`: "+workloadNames())
	flag.TextVar(&s.services, "services", everything, "run only the services that match this `regexp`")
	flag.StringVar(&s.profileDir, "profile", "", "save CPU profiles of slotgate in this `directory`, as WORKLOAD.SERVICE.pprof")
	flag.BoolVar(&s.write, "write", false, "update the tables of docs/performance.md for which all rows were measured")
	flag.Parse()
	switch {
	case flag.NArg() > 0:
		return nil, fmt.Errorf("unexpected argument %q", flag.Arg(0))
	case s.rounds < 1 || s.duration <= 0:
		return nil, errors.New("-rounds and -duration must be positive")
	case len(s.plan()) == 0:
		return nil, errors.New("-only and -services leave nothing to run; the workloads are " + workloadNames())
	}
	return s, nil
}

func run(s *settings) (err error) {
	// Fewer collections leave more of the shared cores to what is measured.
	debug.SetGCPercent(800)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	groups := s.plan()
	if err := s.findEarlier(groups); err != nil {
		return err
	}
	base := &testbed{settings: s}
	defer func() { err = errors.Join(err, base.close()) }()
	if base.cluster, err = base.startCluster(ctx, 3, 0, small, hashes, tagged, portable); err != nil {
		return err
	}
	setup, err := base.describe(ctx)
	if err != nil {
		return err
	}
	if groups, err = base.withoutUnsupported(ctx, groups); err != nil {
		return err
	}
	results, err := runGroups(ctx, base, groups)
	fmt.Printf("\n%s\n\n%s", setup, results.Text())
	if s.write && ctx.Err() == nil {
		err = errors.Join(err, results.WriteDocs("../docs", setup))
	}
	return err
}

// runGroups continues after a group fails, so that a long run keeps its other
// figures.
func runGroups(ctx context.Context, base *testbed, groups []group) (results report.Results, err error) {
	built := map[string]bool{}
	for _, g := range groups {
		measured, groupErr := g.run(ctx, &testbed{settings: base.settings, cluster: base.cluster, seeds: base.cluster.Seeds(), built: built})
		if groupErr == nil {
			results = append(results, measured...)
			continue
		}
		log.Print("failed: ", groupErr)
		err = errors.Join(err, groupErr)
		if ctx.Err() != nil {
			break
		}
	}
	return results, err
}

// findEarlier makes s.earlier the path of a binary, or empty if no group needs one.
func (s *settings) findEarlier(groups []group) error {
	if !slices.ContainsFunc(slices.Concat(groups...), func(c *candidate) bool { return c.service.needsEarlierBuild() }) {
		s.earlier = ""
		return nil
	}
	var err error
	if _, statErr := os.Stat(s.earlier); statErr == nil {
		s.earlier, err = filepath.Abs(s.earlier)
		return err
	}
	log.Printf("building %s, unless bin/ has it already", s.earlier)
	if s.earlier, err = gitbuild.Binary(s.earlier, true); err != nil {
		return fmt.Errorf("-earlier is no file, and could not be built (pass -earlier= to do without): %w", err)
	}
	return nil
}
