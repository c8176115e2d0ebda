package deploy

import (
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/dev/subprocess"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// A controlPlane is etcd, kube-apiserver and kube-controller-manager on
// loopback. It has no scheduler and no kubelet, so its pods stay Pending.
type controlPlane struct {
	dir        string
	kubeconfig string
	url        string
	ca         *testcluster.CA
	// apiServer runs with apiServerArgs, and the flags of its signing keys.
	apiServer     *subprocess.Process
	apiServerArgs []string
}

// controllers are those that lead from a manifest to its pods. Pod Security
// judges pods, so an accepted Deployment proves nothing without them.
const controllers = "deployment,replicaset,statefulset,serviceaccount,horizontalpodautoscaling"

const kubeconfig = `
apiVersion: v1
kind: Config
clusters: [{name: test, cluster: {server: "https://127.0.0.1:%d", certificate-authority: %q}}]
users: [{name: test, user: {token: %q}}]
contexts: [{name: test, context: {cluster: test, user: test}}]
current-context: test
`

func startControlPlane(t *testing.T) *controlPlane {
	t.Helper()
	for _, program := range []string{"etcd", "kube-apiserver", "kube-controller-manager", "kubectl"} {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("%s is not on PATH; make test-deploy installs it with micromamba", program)
		}
	}
	ca, token, ports := testcluster.NewCA(t), rand.Text(), freePorts(t, 3)
	cert := ca.Issue("kube-apiserver", "127.0.0.1")
	files := testcluster.Mount(t, testcluster.Files{
		"tokens.csv": token + ",admin,admin,system:masters\n",
		"kubeconfig": fmt.Sprintf(kubeconfig, ports[0], ca.File, token),
	})
	c := &controlPlane{dir: t.TempDir(), kubeconfig: files.Path("kubeconfig"), url: fmt.Sprint("https://127.0.0.1:", ports[0]), ca: ca}

	etcd, peer := fmt.Sprint("http://127.0.0.1:", ports[1]), fmt.Sprint("http://127.0.0.1:", ports[2])
	c.start(t, "etcd", "--data-dir="+filepath.Join(c.dir, "etcd"),
		"--listen-client-urls="+etcd, "--advertise-client-urls="+etcd,
		"--listen-peer-urls="+peer, "--initial-advertise-peer-urls="+peer, "--initial-cluster=default="+peer)
	c.apiServerArgs = []string{"--etcd-servers=" + etcd,
		"--bind-address=127.0.0.1", fmt.Sprint("--secure-port=", ports[0]),
		"--advertise-address=127.0.0.1", "--endpoint-reconciler-type=none", // The reconciler refuses a loopback address.
		"--tls-cert-file=" + cert.CertFile, "--tls-private-key-file=" + cert.KeyFile,
		"--token-auth-file=" + files.Path("tokens.csv"), "--authorization-mode=RBAC",
		"--service-account-key-file=" + cert.CertFile, "--service-account-issuer=https://kubernetes.default.svc", "--service-cluster-ip-range=10.96.0.0/24"}
	c.startAPIServer(t, "--service-account-signing-key-file="+cert.KeyFile)
	c.start(t, "kube-controller-manager", "--kubeconfig="+c.kubeconfig, "--controllers="+controllers,
		"--secure-port=0", "--leader-elect=false", "--horizontal-pod-autoscaler-sync-period=1s")
	return c
}

func (c *controlPlane) startAPIServer(t *testing.T, keyFlags ...string) {
	t.Helper()
	c.apiServer = c.start(t, "kube-apiserver", append(keyFlags, c.apiServerArgs...)...)
	c.await(t, "ok", "get", "--raw=/readyz")
}

func freePorts(t *testing.T, n int) (ports []int) {
	for range n {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		defer listener.Close() // Held until all are picked, so that they differ.
		ports = append(ports, listener.Addr().(*net.TCPAddr).Port)
	}
	return ports
}

// start runs a program until the test ends, and shows its log if the test fails.
func (c *controlPlane) start(t *testing.T, program string, args ...string) *subprocess.Process {
	t.Helper()
	log, err := os.Create(filepath.Join(c.dir, program+".log"))
	check(t, err)
	cmd := exec.Command(program, args...)
	cmd.Stdout, cmd.Stderr = log, log
	process, err := subprocess.Start(cmd)
	check(t, err)
	t.Cleanup(func() {
		process.Kill()
		check(t, log.Close())
		if text, _ := os.ReadFile(log.Name()); t.Failed() {
			t.Logf("the log of %s ends:\n%s", program, text[max(0, len(text)-2048):])
		}
	})
	return process
}

// try runs kubectl against this control plane, and returns all that it printed.
func (c *controlPlane) try(stdin string, args ...string) (string, error) {
	common := []string{"--kubeconfig=" + c.kubeconfig, "--cache-dir=" + filepath.Join(c.dir, "cache"), "--request-timeout=1m"}
	cmd := exec.Command("kubectl", append(common, args...)...)
	cmd.Stdin = strings.NewReader(stdin)
	output, err := cmd.CombinedOutput()
	return strings.TrimSpace(string(output)), err
}

func (c *controlPlane) kubectl(t *testing.T, stdin string, args ...string) {
	t.Helper()
	if output, err := c.try(stdin, args...); err != nil {
		t.Fatalf("kubectl %s: %v\n%s", strings.Join(args, " "), err, output)
	}
}

// await repeats a kubectl command until it succeeds and prints exactly want.
func (c *controlPlane) await(t *testing.T, want string, args ...string) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(500 * time.Millisecond) {
		got, err := c.try("", args...)
		if err == nil && got == want {
			return
		}
		if time.Now().After(deadline) {
			events, _ := c.try("", "get", "events", "--all-namespaces", "--field-selector=type=Warning")
			t.Fatalf("kubectl %s: got %q, want %q\n%s", strings.Join(args, " "), got, want, events)
		}
	}
}
