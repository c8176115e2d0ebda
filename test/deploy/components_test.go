package deploy

import (
	"os"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestEachComponentWorksAlone(t *testing.T) {
	ca := testcluster.NewCA(t)
	serving := testcluster.TLSSecret(t, ca.Issue("slotgate", "127.0.0.1"), ca)
	// Each gets only the files that the manual names for it.
	secrets := map[string]map[string]testcluster.Files{
		"cluster-tls":  {"slotgate-cluster": {"ca.crt": serving["ca.crt"]}},
		"cluster-user": {"slotgate-cluster": {"password": "secret"}},
		"tls":          {"slotgate-tls": {"tls.crt": serving["tls.crt"], "tls.key": serving["tls.key"]}},
		"callers":      {"slotgate-callers": {"callers.yaml": "callers:\n" + servertest.Run(t, "", "token").Stderr}},
	}
	components, err := os.ReadDir(root + "/components")
	check(t, err)
	for _, component := range components {
		t.Run(component.Name(), func(t *testing.T) {
			m := renderWith(t, component.Name())
			p := m.process(t, "slotgate", placement{secrets: secrets[component.Name()]})
			if result := servertest.RunEnv(t, p.environ(), "", append([]string{"check"}, p.args[1:]...)...); result.Code != 0 || result.Stderr != "" {
				t.Errorf("slotgate check gave %+v", result)
			}
			for _, service := range all[*corev1.Service](m) {
				if port := service.Spec.Ports[0]; port.Name != "grpc" || (port.AppProtocol != nil) != (component.Name() == "tls") {
					t.Errorf("%s has the port %v", service.Name, port)
				}
			}
		})
	}
}

func TestTheDocumentedSidecarStartsWhileRedisIsDown(t *testing.T) {
	var pod corev1.Pod
	check(t, yaml.UnmarshalStrict([]byte(documentedSidecar(t)), &pod))
	node := testcluster.Standalone(t, testcluster.Options{})
	node.Kill()
	server := servertest.Start(t, servertest.Options{Args: []string{"--seeds", node.Addr}, Unready: true})
	sidecar := pod.Spec.InitContainers[0]
	if code, body := server.Admin(sidecar.StartupProbe.HTTPGet.Path); code != 200 || sidecar.ReadinessProbe != nil {
		t.Errorf("the startup probe got %d %q; the readiness probe is %v", code, strings.TrimSpace(body), sidecar.ReadinessProbe)
	}
}
