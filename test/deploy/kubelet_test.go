package deploy

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// A process is a pod's container as the kubelet would start it, with its
// volumes in temporary directories.
type process struct {
	args []string
	env  map[string]string
}

// A placement is what a pod gets from outside the manifests.
type placement struct {
	ip      string
	secrets map[string]testcluster.Files
	claims  map[string]string // directories
	// inPlace leaves the paths of volumes as they are, for a real container.
	inPlace bool
}

func (m manifests) process(t *testing.T, workload string, at placement) process {
	t.Helper()
	pod := m.pods()[workload].Spec
	container := pod.Containers[0]

	var mounts []string
	for _, mount := range container.VolumeMounts {
		if mount.SubPath != "" {
			t.Errorf("%s is a subPath mount, which is never updated", mount.MountPath)
		}
		if !at.inPlace {
			mounts = append(mounts, mount.MountPath, m.volume(t, pod, mount.Name, at))
		}
	}
	p := process{env: map[string]string{}}
	resolve := func(text string) string {
		text = strings.NewReplacer(mounts...).Replace(text)
		for name, value := range p.env {
			text = strings.ReplaceAll(text, "$("+name+")", value)
		}
		return text
	}
	for _, source := range container.EnvFrom {
		for name, value := range named[*corev1.ConfigMap](t, m, source.ConfigMapRef.Name).Data {
			p.env[name] = strings.NewReplacer(mounts...).Replace(value)
		}
	}
	fields := map[string]string{"metadata.name": workload + "-0", "metadata.namespace": "test", "status.podIP": at.ip}
	for _, variable := range container.Env {
		value := resolve(variable.Value)
		if variable.ValueFrom != nil {
			if value = fields[variable.ValueFrom.FieldRef.FieldPath]; value == "" {
				t.Fatalf("%s comes from an unknown field", variable.Name)
			}
		}
		p.env[variable.Name] = value
	}
	for _, arg := range container.Args {
		p.args = append(p.args, resolve(arg))
	}
	return p
}

func (m manifests) volume(t *testing.T, pod corev1.PodSpec, name string, at placement) string {
	t.Helper()
	if dir, ok := at.claims[name]; ok {
		return dir
	}
	for _, volume := range pod.Volumes {
		switch {
		case volume.Name != name:
		case volume.ConfigMap != nil:
			return testcluster.Mount(t, named[*corev1.ConfigMap](t, m, volume.ConfigMap.Name).Data).Path("")
		case volume.Secret != nil && at.secrets[volume.Secret.SecretName] != nil:
			return testcluster.Mount(t, at.secrets[volume.Secret.SecretName]).Path("")
		}
	}
	t.Fatalf("nothing provides the volume %s", name)
	return ""
}

func (p process) environ() []string {
	var env []string
	for _, name := range slices.Sorted(maps.Keys(p.env)) {
		env = append(env, name+"="+p.env[name])
	}
	return env
}

// serviceLinks returns the variables that Kubernetes injects unless a pod
// turns them off. The base turns them off, but other manifests may not.
func (m manifests) serviceLinks() []string {
	const ip = "127.0.0.1"
	variable := func(name string) string { return strings.ToUpper(strings.ReplaceAll(name, "-", "_")) }
	var env []string
	add := func(name, value string) { env = append(env, name+"="+value) }
	for _, service := range all[*corev1.Service](m) {
		if service.Spec.ClusterIP == corev1.ClusterIPNone {
			continue
		}
		prefix := variable(service.Name)
		add(prefix+"_SERVICE_HOST", ip)
		for i, port := range service.Spec.Ports {
			number := fmt.Sprint(port.Port)
			url, link := "tcp://"+ip+":"+number, prefix+"_PORT_"+number+"_TCP"
			if i == 0 {
				add(prefix+"_SERVICE_PORT", number)
				add(prefix+"_PORT", url)
			}
			add(prefix+"_SERVICE_PORT_"+variable(port.Name), number)
			add(link, url)
			add(link+"_PROTO", "tcp")
			add(link+"_PORT", number)
			add(link+"_ADDR", ip)
		}
	}
	return env
}
