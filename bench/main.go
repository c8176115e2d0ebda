// Command bench measures slotgate beside services built on go-redis and rueidis,
// on a real cluster. It needs Linux. docs/performance.md describes the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"regexp"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/slotgate/slotgate/bench/report"
)

type settings struct {
	slotgate       string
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
	flag.IntVar(&s.rounds, "rounds", 5, "how often to measure each workload on each service")
	flag.DurationVar(&s.duration, "duration", time.Second, "the length of one measurement")
	flag.TextVar(&s.only, "only", everything, "run only the workloads that match this `regexp`: "+workloadNames())
	flag.TextVar(&s.services, "services", everything, "run only the services that match this `regexp`")
	flag.StringVar(&s.profileDir, "profile", "", "save CPU profiles of slotgate in this `directory`, as WORKLOAD.SERVICE.pprof")
	flag.BoolVar(&s.write, "write", false, "put the figures in docs/performance.md and its chart")
	flag.Parse()
	switch {
	case flag.NArg() > 0:
		return nil, fmt.Errorf("unexpected argument %q", flag.Arg(0))
	case s.rounds < 1 || s.duration <= 0:
		return nil, errors.New("-rounds and -duration must be positive")
	case s.write && s.only.String()+s.services.String() != "":
		return nil, errors.New("-write needs a whole run, without -only and -services")
	case len(s.plan()) == 0:
		return nil, errors.New("-only and -services leave nothing to run; the workloads are " + workloadNames())
	}
	return s, nil
}

func run(s *settings) (err error) {
	// The load shares its cores with what it measures.
	debug.SetGCPercent(800)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	base := &testbed{settings: s}
	defer func() { err = errors.Join(err, base.close()) }()
	if base.cluster, err = base.startCluster(ctx, 3, 0, small, large); err != nil {
		return err
	}
	setup, err := base.describe(ctx)
	if err != nil {
		return err
	}
	var results report.Results
	for _, group := range s.plan() {
		measured, err := group.run(ctx, &testbed{settings: s, cluster: base.cluster})
		if err != nil {
			return err
		}
		results = append(results, measured...)
	}
	fmt.Printf("\n%s\n\n%s", setup, results.Text())
	if s.write {
		return results.WriteDocs("../docs", setup)
	}
	return nil
}
