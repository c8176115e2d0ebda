// Package deploy tests the manifests: it checks them, applies them to a real API
// server, and runs their containers as local processes.
package deploy

import (
	"os"
	"path/filepath"
	"testing"

	monitoringv1 "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	appsv1 "k8s.io/api/apps/v1"
	autoscalingv2 "k8s.io/api/autoscaling/v2"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	policyv1 "k8s.io/api/policy/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"sigs.k8s.io/kustomize/api/krusty"
	"sigs.k8s.io/kustomize/kyaml/filesys"
)

const root = "../../deploy/k8s"

// manifests are the objects of one kustomization.
type manifests []runtime.Object

// kustomizations returns the directories of the base and of every overlay.
func kustomizations(t *testing.T) []string {
	dirs, err := filepath.Glob(root + "/overlays/*")
	check(t, err)
	return append(dirs, root+"/base")
}

func forEachKustomization(t *testing.T, test func(*testing.T, manifests)) {
	for _, dir := range kustomizations(t) {
		t.Run(filepath.Base(dir), func(t *testing.T) { test(t, render(t, dir)) })
	}
}

// render builds a kustomization as `kubectl kustomize` does. It fails on an unknown kind or field.
func render(t *testing.T, dir string) manifests {
	t.Helper()
	scheme := runtime.NewScheme()
	kinds := runtime.NewSchemeBuilder(corev1.AddToScheme, appsv1.AddToScheme, autoscalingv2.AddToScheme,
		networkingv1.AddToScheme, policyv1.AddToScheme, monitoringv1.AddToScheme)
	check(t, kinds.AddToScheme(scheme))
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()

	rendered, err := krusty.MakeKustomizer(krusty.MakeDefaultOptions()).Run(filesys.MakeFsOnDisk(), dir)
	check(t, err)
	var m manifests
	for _, resource := range rendered.Resources() {
		if resource.GetKind() == "Certificate" { // Its Go types would bring in all of cert-manager.
			continue
		}
		object, _, err := decoder.Decode([]byte(resource.MustYaml()), nil, nil)
		if err != nil {
			t.Fatalf("%s: %v", resource.CurId(), err)
		}
		m = append(m, object)
	}
	return m
}

// renderWith renders the base with one component.
func renderWith(t *testing.T, component string) manifests {
	t.Helper()
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(root)))
	text := "resources: [base]\ncomponents: [components/" + component + "]\n"
	check(t, os.WriteFile(filepath.Join(dir, "kustomization.yaml"), []byte(text), 0o600))
	return render(t, dir)
}

func all[T metav1.Object](m manifests) []T {
	var found []T
	for _, object := range m {
		if typed, ok := object.(T); ok {
			found = append(found, typed)
		}
	}
	return found
}

func named[T metav1.Object](t *testing.T, m manifests, name string) (object T) {
	t.Helper()
	for _, candidate := range all[T](m) {
		if candidate.GetName() == name {
			return candidate
		}
	}
	t.Fatalf("no %T is named %s", object, name)
	return object
}

// pods returns the template of every workload, by name.
func (m manifests) pods() map[string]corev1.PodTemplateSpec {
	pods := map[string]corev1.PodTemplateSpec{}
	for _, deployment := range all[*appsv1.Deployment](m) {
		pods[deployment.Name] = deployment.Spec.Template
	}
	for _, set := range all[*appsv1.StatefulSet](m) {
		pods[set.Name] = set.Spec.Template
	}
	return pods
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
