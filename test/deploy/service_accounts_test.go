package deploy

import (
	"os"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// testServiceAccounts follows docs/teams.md.
func testServiceAccounts(t *testing.T, c *controlPlane) {
	c.kubectl(t, "", strictApply("slotgate", "--filename="+root+"/components/service-accounts/service-account.yaml")...)
	c.kubectl(t, "", "create", "namespace", "shop")
	c.kubectl(t, "", "create", "serviceaccount", "checkout", "--namespace=shop")
	manifest := documented(t, "teams.md", "apiVersion: v1\nkind: Pod")
	c.kubectl(t, manifest, strictApply("shop", "--filename=-")...)
	var pod corev1.Pod
	check(t, yaml.UnmarshalStrict([]byte(manifest), &pod))
	token := func(args ...string) string {
		token, err := c.try("", append([]string{"create", "token"}, args...)...)
		check(t, err)
		return token
	}
	podsToken := func() string { // As the kubelet asks for it.
		return token(pod.Spec.ServiceAccountName, "--namespace=shop", "--bound-object-kind=Pod", "--bound-object-name="+pod.Name,
			"--audience="+pod.Spec.Volumes[0].Projected.Sources[0].ServiceAccountToken.Audience)
	}

	authority, err := os.ReadFile(c.ca.File)
	check(t, err)
	files := testcluster.Mount(t, testcluster.Files{
		"token": token("slotgate", "--namespace=slotgate"), "ca.crt": string(authority), "callers.yaml": documented(t, "teams.md", "callers:"),
	})
	host, port, _ := strings.Cut(strings.TrimPrefix(c.url, "https://"), ":")
	server := servertest.Start(t, servertest.Options{
		Args: []string{
			"--seeds", testcluster.Standalone(t, testcluster.Options{}).Addr,
			"--callers-file", files.Path("callers.yaml"), "--kubernetes-credentials-dir", files.Path(""),
		},
		Env: []string{"KUBERNETES_SERVICE_HOST=" + host, "KUBERNETES_SERVICE_PORT=" + port},
	})
	expect := func(what, token string, want codes.Code) {
		t.Helper()
		ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+token)
		var err error
		testcluster.Eventually(t, "the keys to be fetched", func() bool {
			_, err = server.Set(ctx, &cachev1.SetRequest{Key: []byte("checkout:k")})
			return status.Code(err) != codes.Unavailable
		})
		if status.Code(err) != want {
			t.Errorf("%s: got %v, want %v", what, err, want)
		}
	}
	first, unseen := podsToken(), podsToken()
	expect("the projected token", first, codes.OK)
	expect("the pod's ordinary token", token("checkout", "--namespace=shop"), codes.Unauthenticated)
	expect("another account's token", token("slotgate", "--namespace=slotgate", "--audience=slotgate"), codes.Unauthenticated)

	c.apiServer.Kill()
	expect("a token that is first seen while the API server is down", unseen, codes.OK)

	next := c.ca.Issue("the next signing key")
	c.startAPIServer(t, "--service-account-signing-key-file="+next.KeyFile, "--service-account-key-file="+next.CertFile)
	expect("a token of the new key", podsToken(), codes.OK)
	expect("a token of the old key", first, codes.OK)
}

// documented returns the block of code in a page of the manual that begins with start.
func documented(t *testing.T, page, start string) string {
	t.Helper()
	text, err := os.ReadFile("../../docs/" + page)
	check(t, err)
	_, rest, found := strings.Cut(string(text), "```yaml\n"+start)
	if !found {
		t.Fatalf("%s has no block that begins with %q", page, start)
	}
	block, _, _ := strings.Cut(rest, "```")
	return start + block
}
