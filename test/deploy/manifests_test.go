package deploy

import (
	"cmp"
	"regexp"
	"slices"
	"testing"

	monitoringv1 "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	appsv1 "k8s.io/api/apps/v1"
	autoscalingv2 "k8s.io/api/autoscaling/v2"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	policyv1 "k8s.io/api/policy/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/intstr"
	"k8s.io/pod-security-admission/api"
	"k8s.io/pod-security-admission/policy"
)

func TestEveryPodIsRestrictedAndBounded(t *testing.T) {
	evaluator, err := policy.NewEvaluator(policy.DefaultChecks(), nil)
	check(t, err)
	restricted := api.LevelVersion{Level: api.LevelRestricted, Version: api.LatestVersion()}
	forEachKustomization(t, func(t *testing.T, m manifests) {
		for name, pod := range m.pods() {
			if result := policy.AggregateCheckResults(evaluator.EvaluatePod(restricted, &pod.ObjectMeta, &pod.Spec)); !result.Allowed {
				t.Fatalf("%s: %s", name, result.ForbiddenDetail())
			}
			for _, c := range pod.Spec.Containers {
				if readOnly := c.SecurityContext.ReadOnlyRootFilesystem; readOnly == nil || !*readOnly {
					t.Errorf("%s can write to its root", name)
				}
				if c.Resources.Requests.Cpu().IsZero() || c.Resources.Limits.Memory().IsZero() {
					t.Errorf("%s lacks a CPU request or a memory limit", name)
				}
			}
		}
	})
}

// Kubernetes accepts a selector or a port name that matches nothing.
func TestEveryReferenceResolves(t *testing.T) {
	forEachKustomization(t, func(t *testing.T, m manifests) {
		for _, deployment := range all[*appsv1.Deployment](m) {
			pod := selected(t, m, deployment.Spec.Selector)
			for _, spread := range pod.Spec.TopologySpreadConstraints {
				selected(t, m, spread.LabelSelector)
			}
		}
		for _, set := range all[*appsv1.StatefulSet](m) {
			selected(t, m, set.Spec.Selector)
			named[*corev1.Service](t, m, set.Spec.ServiceName)
		}
		for _, service := range all[*corev1.Service](m) {
			pod := selected(t, m, &metav1.LabelSelector{MatchLabels: service.Spec.Selector})
			for _, port := range service.Spec.Ports {
				containerPort(t, pod, port.TargetPort)
			}
		}
		for _, networkPolicy := range all[*networkingv1.NetworkPolicy](m) {
			pod := selected(t, m, &networkPolicy.Spec.PodSelector)
			for _, rule := range networkPolicy.Spec.Ingress {
				for _, port := range rule.Ports {
					containerPort(t, pod, *port.Port)
				}
			}
		}
		selected(t, m, named[*policyv1.PodDisruptionBudget](t, m, "slotgate").Spec.Selector)
		scaled := named[*autoscalingv2.HorizontalPodAutoscaler](t, m, "slotgate").Spec.ScaleTargetRef
		if named[*appsv1.Deployment](t, m, scaled.Name).Spec.Replicas != nil {
			t.Error("the Deployment's replica count would override the autoscaler's")
		}
	})
}

// scrapedPort returns the pods' port that the ServiceMonitor reaches, which it
// must do through one Service only, and the path.
func scrapedPort(t *testing.T, m manifests) (intstr.IntOrString, string) {
	t.Helper()
	monitor := named[*monitoringv1.ServiceMonitor](t, m, "slotgate").Spec
	endpoint := monitor.Endpoints[0]
	var ports []intstr.IntOrString
	for _, service := range all[*corev1.Service](m) {
		for _, port := range service.Spec.Ports {
			if port.Name == endpoint.Port && matches(t, &monitor.Selector, service.Labels) {
				ports = append(ports, port.TargetPort)
			}
		}
	}
	if len(ports) != 1 {
		t.Fatalf("each pod is scraped %d times", len(ports))
	}
	return ports[0], endpoint.Path
}

// selected returns the one workload that selector matches.
func selected(t *testing.T, m manifests, selector *metav1.LabelSelector) corev1.PodTemplateSpec {
	t.Helper()
	var found []corev1.PodTemplateSpec
	for _, pod := range m.pods() {
		if matches(t, selector, pod.Labels) {
			found = append(found, pod)
		}
	}
	if len(found) != 1 {
		t.Fatalf("%s matches %d workloads", metav1.FormatLabelSelector(selector), len(found))
	}
	return found[0]
}

func matches(t *testing.T, selector *metav1.LabelSelector, set labels.Set) bool {
	t.Helper()
	parsed, err := metav1.LabelSelectorAsSelector(selector)
	check(t, err)
	return parsed.Matches(set)
}

func containerPort(t *testing.T, pod corev1.PodTemplateSpec, name intstr.IntOrString) int32 {
	t.Helper()
	ports := pod.Spec.Containers[0].Ports
	i := slices.IndexFunc(ports, func(port corev1.ContainerPort) bool { return port.Name == name.StrVal })
	if i < 0 {
		t.Fatalf("%s has no port named %s", pod.Spec.Containers[0].Name, &name)
	}
	return ports[i].ContainerPort
}

// A gRPC client resolves a name at most every 30 s, so a new pod must be in DNS
// for longer than that before an old one stops.
func TestARolloutIsSlowerThanAClientsDNSCache(t *testing.T) {
	const dnsCacheSeconds = 30
	forEachKustomization(t, func(t *testing.T, m manifests) {
		spec := named[*appsv1.Deployment](t, m, "slotgate").Spec
		if unavailable := spec.Strategy.RollingUpdate.MaxUnavailable.String(); spec.MinReadySeconds <= dnsCacheSeconds || unavailable != "0" {
			t.Errorf("minReadySeconds is %d and maxUnavailable is %s", spec.MinReadySeconds, unavailable)
		}
	})
}

// CRI-O refuses a short name if it searches several registries.
func TestEveryImageNamesItsRegistryAndTag(t *testing.T) {
	qualified := regexp.MustCompile(`^(localhost|[^/]+\.[^/]+)/.+:.+$`)
	forEachKustomization(t, func(t *testing.T, m manifests) {
		for name, pod := range m.pods() {
			for _, c := range pod.Spec.Containers {
				if !qualified.MatchString(c.Image) {
					t.Errorf("%s has the image %s", name, c.Image)
				}
			}
		}
	})
}

func TestTheServerMayReachSentinelsAndManagedServices(t *testing.T) {
	forEachKustomization(t, func(t *testing.T, m manifests) {
		egress := named[*networkingv1.NetworkPolicy](t, m, "slotgate").Spec.Egress
		for port, want := range map[int32]bool{
			6379: true, 6380: true, 26379: true, 10000: true, 8500: true, 8599: true, 11000: true, 13047: true,
			80: false, 443: false,
		} {
			covers := func(p networkingv1.NetworkPolicyPort) bool {
				return p.Port.IntVal <= port && port <= *cmp.Or(p.EndPort, &p.Port.IntVal)
			}
			allows := func(rule networkingv1.NetworkPolicyEgressRule) bool { return slices.ContainsFunc(rule.Ports, covers) }
			if got := slices.ContainsFunc(egress, allows); got != want {
				t.Errorf("port %d: allowed is %t", port, got)
			}
		}
	})
}
