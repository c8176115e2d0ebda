package deploy

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	appsv1 "k8s.io/api/apps/v1"

	"github.com/slotgate/slotgate/internal/dev/subprocess"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestDemo(t *testing.T) {
	m := render(t, root+"/overlays/demo")
	nodes := startDemoNodes(t, m)
	nodes.form()
	if steps := nodes.form(); steps != "" {
		t.Errorf("a second run found work to do:\n%s", steps)
	}

	p := m.process(t, "slotgate", placement{})
	p.env["SLOTGATE_SEEDS"] = nodes.resolve(p.env["SLOTGATE_SEEDS"])
	server := startPod(t, m, p, nil)
	writeKeys(t.Context(), t, server)
	server.Signal(syscall.SIGTERM)

	t.Log("every pod is replaced; half get a new address, and half the old address of another pod")
	nodes.stop()
	for i := range nodes.pods {
		nodes.start(i, i+3)
	}
	nodes.form()
	p = m.process(t, "slotgate", placement{})
	p.env["SLOTGATE_SEEDS"] = nodes.resolve(p.env["SLOTGATE_SEEDS"])
	readKeys(t.Context(), t, startPod(t, m, p, nil))
}

// demoNodes are the pods of the StatefulSet, each on a loopback address of its own.
type demoNodes struct {
	t    *testing.T
	m    manifests
	set  *appsv1.StatefulSet
	port string
	pods []demoPod
}

type demoPod struct {
	volume  string
	addr    string
	process *subprocess.Process
}

func startDemoNodes(t *testing.T, m manifests) *demoNodes {
	set := named[*appsv1.StatefulSet](t, m, "redis")
	n := &demoNodes{t: t, m: m, set: set, port: freeNodePort(), pods: make([]demoPod, *set.Spec.Replicas)}
	for i := range n.pods {
		n.pods[i].volume = t.TempDir()
		n.start(i, i)
	}
	return n
}

func podIP(host int) string { return fmt.Sprint("127.0.77.", host+1) }

// freeNodePort returns a port that is free along with its bus port. Both lie
// below the range from which the kernel hands out ports.
func freeNodePort() string {
	taken := func(port int) bool {
		listener, err := net.Listen("tcp", net.JoinHostPort(podIP(0), strconv.Itoa(port)))
		return err != nil || listener.Close() != nil
	}
	port := 7000 + rand.IntN(2000)
	for port < 10000 && (taken(port) || taken(port+10000)) {
		port++
	}
	return strconv.Itoa(port)
}

func (n *demoNodes) start(i, host int) {
	pod, ip := &n.pods[i], podIP(host)
	claims := map[string]string{n.set.Spec.VolumeClaimTemplates[0].Name: pod.volume}
	p := n.m.process(n.t, n.set.Name, placement{ip: ip, claims: claims})
	args := slices.Concat(p.args, []string{"--bind", ip, "--bind-source-addr", ip, "--port", n.port})
	process, err := subprocess.Start(exec.Command(n.set.Spec.Template.Spec.Containers[0].Command[0], args...))
	check(n.t, err)
	n.t.Cleanup(process.Kill)
	pod.addr, pod.process = net.JoinHostPort(ip, n.port), process
}

func (n *demoNodes) stop() {
	for _, pod := range n.pods {
		check(n.t, pod.process.Signal(syscall.SIGTERM))
	}
	for _, pod := range n.pods {
		testcluster.Eventually(n.t, "a node to exit", pod.process.Exited)
	}
}

// resolve stands in for DNS: it replaces each pod's name with its address.
func (n *demoNodes) resolve(text string) string {
	for i, pod := range n.pods {
		text = strings.ReplaceAll(text, fmt.Sprintf("%s-%d.%s:6379", n.set.Name, i, n.set.Spec.ServiceName), pod.addr)
	}
	if strings.Contains(text, ":6379") {
		n.t.Fatalf("%q names something other than the StatefulSet's pods", text)
	}
	return text
}

// form runs one round of the form-cluster pod, checks that each node sees three
// whole shards, and returns what the script printed.
func (n *demoNodes) form() string {
	n.t.Helper()
	args := n.m.process(n.t, "form-cluster", placement{}).args
	for i := range args {
		args[i] = n.resolve(args[i])
	}
	steps := n.run(args...)
	for _, pod := range n.pods {
		host, _, _ := strings.Cut(pod.addr, ":")
		view := n.run("redis-cli", "-h", host, "-p", n.port, "cluster", "nodes")
		unlisted := func(peer demoPod) bool { return !strings.Contains(view, peer.addr+"@") }
		if strings.Count(view, "master -") != 3 || strings.Count(view, "slave ") != 3 || slices.ContainsFunc(n.pods, unlisted) {
			n.t.Fatalf("%s sees\n%s\nafter\n%s", pod.addr, view, steps)
		}
	}
	return steps
}

func (n *demoNodes) run(args ...string) string {
	n.t.Helper()
	ctx, cancel := context.WithTimeout(n.t.Context(), time.Minute)
	defer cancel()
	output, err := exec.CommandContext(ctx, args[0], args[1:]...).CombinedOutput()
	if err != nil {
		n.t.Fatalf("%s: %v\n%s", args, err, output)
	}
	return string(output)
}
