package deploy

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	autoscalingv2 "k8s.io/api/autoscaling/v2"
	corev1 "k8s.io/api/core/v1"
)

const enforceLabel = "pod-security.kubernetes.io/enforce"

// strictApply returns the arguments of an apply that fails on an unknown field
// or any warning, such as that of a deprecated API.
func strictApply(namespace string, args ...string) []string {
	return append([]string{"apply", "--validate=strict", "--warnings-as-errors", "--namespace=" + namespace}, args...)
}

func TestOnARealAPIServer(t *testing.T) {
	c := startControlPlane(t)
	c.kubectl(t, "", "apply", "--filename=testdata/operator-crds.yaml")
	c.await(t, "True True", "get", "crds", `--output=jsonpath={.items[*].status.conditions[?(@.type=="Established")].status}`)
	c.kubectl(t, "", "label", "namespace/default", enforceLabel+"=restricted")

	for _, dir := range kustomizations(t) {
		t.Run(filepath.Base(dir), func(t *testing.T) {
			m, namespace := render(t, dir), "default"
			if own := all[*corev1.Namespace](m); len(own) > 0 {
				namespace = own[0].Name
			}
			c.kubectl(t, "", strictApply(namespace, "--kustomize", dir)...)
			c.await(t, "restricted", "get", "namespace", namespace, "--output=jsonpath={.metadata.labels."+strings.ReplaceAll(enforceLabel, ".", `\.`)+"}")
			c.await(t, strings.Join(m.wantedPods(), " "), "get", "pods", "--namespace="+namespace,
				"--sort-by=.metadata.name", `--output=jsonpath={.items[*].metadata.labels.app\.kubernetes\.io/name}`)
		})
	}

	sidecar := documentedSidecar(t)
	applySidecar := strictApply("default", "--dry-run=server", "--filename=-")
	t.Run("the documented sidecar is admitted", func(t *testing.T) { c.kubectl(t, sidecar, applySidecar...) })
	t.Run("a faulty pod is refused", func(t *testing.T) {
		for fault, want := range map[string]string{"runAsNonRoot: false": "violates PodSecurity", "runAsNonroot: true": "unknown field"} {
			output, err := c.try(strings.Replace(sidecar, "runAsNonRoot: true", fault, 1), applySidecar...)
			if err == nil || !strings.Contains(output, want) {
				t.Errorf("with %s: got %q, want %q", fault, output, want)
			}
		}
	})
	t.Run("service accounts", func(t *testing.T) { testServiceAccounts(t, c) }) // Last, since it stops the API server.
}

// wantedPods returns the workload's name for each pod that must exist, sorted.
func (m manifests) wantedPods() (pods []string) {
	add := func(workload string, replicas *int32) {
		if replicas != nil {
			pods = append(pods, slices.Repeat([]string{workload}, int(*replicas))...)
		}
	}
	for _, deployment := range all[*appsv1.Deployment](m) {
		add(deployment.Name, deployment.Spec.Replicas)
	}
	for _, set := range all[*appsv1.StatefulSet](m) {
		add(set.Name, set.Spec.Replicas)
	}
	for _, autoscaler := range all[*autoscalingv2.HorizontalPodAutoscaler](m) {
		add(autoscaler.Spec.ScaleTargetRef.Name, autoscaler.Spec.MinReplicas)
	}
	slices.Sort(pods)
	return pods
}

func documentedSidecar(t *testing.T) string {
	return documented(t, "kubernetes.md", "apiVersion: v1\nkind: Pod")
}
