package deploy

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/intstr"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestBaseDrainsWithinItsGracePeriod(t *testing.T) {
	m := render(t, root+"/base")
	p := m.process(t, "slotgate", placement{})
	p.env["SLOTGATE_SEEDS"] = strings.Join(testcluster.Start(t, testcluster.Options{}).Seeds(), ",")
	server := startPod(t, m, p, nil)
	writeKeys(t.Context(), t, server)
	checkDrain(t, m.pods()["slotgate"], server)
}

func checkDrain(t *testing.T, pod corev1.PodTemplateSpec, server *servertest.Server) {
	container := pod.Spec.Containers[0]
	killAt := time.Now().Add(time.Duration(*pod.Spec.TerminationGracePeriodSeconds) * time.Second)
	server.Signal(syscall.SIGTERM)
	testcluster.Eventually(t, "the pod to turn unready", func() bool { return !passes(t, pod, server, container.ReadinessProbe) })
	if !passes(t, pod, server, container.LivenessProbe) {
		t.Error("a draining pod fails its liveness probe")
	}
	readKeys(t.Context(), t, server)
	if code := server.Wait(); code != 0 || time.Now().After(killAt) {
		t.Errorf("the server exited with code %d, %v before the kubelet would kill it", code, time.Until(killAt))
	}
}

func TestProduction(t *testing.T) {
	m := render(t, root+"/overlays/production")
	ca := testcluster.NewCA(t)
	cluster := testcluster.Start(t, testcluster.Options{
		TLS:      ca,
		Password: "not slotgate's",
		Users:    []string{"slotgate on >cluster-password ~* +@all"},
		Args:     []string{"--tls-auth-clients", "no"},
	})
	made := servertest.Run(t, "", "token", "shop")
	serving := testcluster.TLSSecret(t, ca.Issue("slotgate", "127.0.0.1"), ca)
	p := m.process(t, "slotgate", placement{secrets: map[string]testcluster.Files{
		"slotgate-tls":     {"tls.crt": serving["tls.crt"], "tls.key": serving["tls.key"]},
		"slotgate-callers": {"callers.yaml": "callers:\n" + made.Stderr},
		"slotgate-cluster": {"password": "cluster-password\n", "ca.crt": serving["ca.crt"]},
	}})
	traces := servertest.StartCollector(t)
	p.env["SLOTGATE_SEEDS"] = strings.Join(cluster.Seeds(), ",")
	p.env["SLOTGATE_CLUSTER_SERVER_NAME"] = "localhost"
	scheme, _, _ := strings.Cut(p.env["OTEL_EXPORTER_OTLP_ENDPOINT"], "://")
	p.env["OTEL_EXPORTER_OTLP_ENDPOINT"] = scheme + "://" + traces.Addr
	server := startPod(t, m, p, ca.ClientConfig())

	if _, err := server.Get(t.Context(), &cachev1.GetRequest{Key: keys[0]}); status.Code(err) != codes.Unauthenticated {
		t.Errorf("a call without a token got %v", err)
	}
	ctx := metadata.AppendToOutgoingContext(t.Context(),
		"authorization", "Bearer "+strings.TrimSpace(made.Stdout),
		"traceparent", "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01")
	writeKeys(ctx, t, server)
	readKeys(ctx, t, server)

	port, path := scrapedPort(t, m)
	if code, page := getAdmin(t, m.pods()["slotgate"], server, port, path); code != http.StatusOK || !strings.Contains(page, "slotgate_") {
		t.Errorf("the scrape got status %d and no slotgate metric", code)
	}
	if code := server.Terminate(); code != 0 {
		t.Errorf("the server exited with code %d", code)
	}
	if text := traces.Text(); !strings.Contains(text, "slotgate-0") || !strings.Contains(text, "k8s.deployment.name") {
		t.Errorf("no span has both the pod's name and the ConfigMap's attribute: %s", text)
	}
}

// startPod starts the server as rendered, but on free loopback ports, and waits
// for its probes to pass.
func startPod(t *testing.T, m manifests, p process, config *tls.Config) *servertest.Server {
	t.Helper()
	pod := m.pods()["slotgate"]
	p.listenOnLoopback(t, pod)
	server := servertest.Start(t, servertest.Options{
		Command: p.args[0],
		Args:    p.args[1:],
		Env:     append(m.serviceLinks(), p.environ()...),
		TLS:     config,
		Unready: true,
	})
	awaitProbes(t, pod, server)
	return server
}

func (p process) listenOnLoopback(t *testing.T, pod corev1.PodTemplateSpec) {
	t.Helper()
	for flag, port := range map[string]string{"--listen": "grpc", "--admin-listen": "admin"} {
		want := fmt.Sprintf("%s=:%d", flag, containerPort(t, pod, intstr.FromString(port)))
		i := slices.Index(p.args, want)
		if i < 0 {
			t.Fatalf("the arguments %q lack %s", p.args, want)
		}
		p.args[i] = flag + "=127.0.0.1:0"
	}
}

func awaitProbes(t *testing.T, pod corev1.PodTemplateSpec, server *servertest.Server) {
	t.Helper()
	container := pod.Spec.Containers[0]
	if !passes(t, pod, server, container.LivenessProbe) {
		t.Fatal("the liveness probe fails")
	}
	testcluster.Eventually(t, "the readiness probe to pass", func() bool { return passes(t, pod, server, container.ReadinessProbe) })
}

func passes(t *testing.T, pod corev1.PodTemplateSpec, server *servertest.Server, probe *corev1.Probe) bool {
	t.Helper()
	code, _ := getAdmin(t, pod, server, probe.HTTPGet.Port, probe.HTTPGet.Path)
	return code == http.StatusOK
}

func getAdmin(t *testing.T, pod corev1.PodTemplateSpec, server *servertest.Server, port intstr.IntOrString, path string) (int, string) {
	t.Helper()
	if containerPort(t, pod, port) != containerPort(t, pod, intstr.FromString("admin")) {
		t.Fatalf("%s is fetched from %s, which is not the admin port", path, &port)
	}
	return server.Admin(path)
}

// keys has one key on each of three shards.
var keys = [][]byte{[]byte("shop:{a}"), []byte("shop:{b}"), []byte("shop:{c}")}

func writeKeys(ctx context.Context, t *testing.T, server *servertest.Server) {
	t.Helper()
	for _, key := range keys {
		_, err := server.Set(ctx, &cachev1.SetRequest{Key: key, Value: key})
		check(t, err)
	}
}

func readKeys(ctx context.Context, t *testing.T, server *servertest.Server) {
	t.Helper()
	response, err := server.MGet(ctx, &cachev1.MGetRequest{Keys: keys})
	check(t, err)
	for i, key := range keys {
		if got := response.GetItems()[i].GetValue(); string(got) != string(key) {
			t.Errorf("%s holds %q", key, got)
		}
	}
}
