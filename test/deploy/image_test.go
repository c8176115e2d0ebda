package deploy

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	specs "github.com/opencontainers/runtime-spec/specs-go"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

var testImage = flag.Bool("image", false, "build and run the image; this needs Podman, runc and a static busybox")

// standInRoots is the CA bundle of the stand-in for the Go image.
const standInRoots = "the roots of the base image\n"

// standIn is a Go image without its toolchain, which the build mounts from this machine. The
// real one would need a registry.
const standIn = `FROM scratch
COPY busybox /bin/sh
COPY roots /etc/ssl/certs/ca-certificates.crt
COPY roots /tmp/
ENV PATH=/goroot/bin GOROOT=/goroot GOMODCACHE=/modules GOCACHE=/cache GOFLAGS=-buildvcs=false GOPROXY=off
RUN :
`

// A workspace is a temporary directory with a container storage of its own.
type workspace struct {
	t   *testing.T
	dir string
}

func (w workspace) path(name string) string { return filepath.Join(w.dir, name) }

func (w workspace) try(program string, args ...string) (string, error) {
	if program == "podman" {
		args = append([]string{"--root", w.path("storage"), "--runroot", w.path("run"), "--tmpdir", w.path("tmp"), "--storage-driver=vfs", "--events-backend=none"}, args...)
	}
	cmd := exec.Command(program, args...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w: %s", program, err, strings.TrimSpace(stderr.String()))
	}
	return strings.TrimSpace(string(output)), err
}

func (w workspace) run(program string, args ...string) string {
	w.t.Helper()
	output, err := w.try(program, args...)
	check(w.t, err)
	return output
}

// require skips the test if this machine refuses what the project has no part in.
func (w workspace) require(part, program string, args ...string) {
	w.t.Helper()
	if _, err := w.try(program, args...); err != nil {
		w.t.Skipf("NOT RUN  %s: %s", part, strings.Join(strings.Fields(err.Error()), " "))
	}
}

// buildImage builds the Dockerfile as `docker build .` would, and unpacks the image in rootfs.
// It returns the image's settings.
func (w workspace) buildImage() (settings struct{ Entrypoint, Env []string }) {
	check(w.t, os.Mkdir(w.path("base"), 0o755))
	w.run("cp", "/bin/busybox", w.path("base/busybox"))
	check(w.t, os.WriteFile(w.path("base/roots"), []byte(standInRoots), 0o644))
	check(w.t, os.WriteFile(w.path("base/Dockerfile"), []byte(standIn), 0o644))
	build := []string{"build", "--isolation=chroot", "--pull=never", "--layers=false"}
	w.require("building the image", "podman", append(build, "--tag=localhost/stand-in", w.path("base"))...)

	w.run("go", "-C", "../..", "mod", "download")
	for variable, target := range map[string]string{"GOROOT": "/goroot", "GOMODCACHE": "/modules", "GOCACHE": "/cache"} {
		build = append(build, "--volume", w.run("go", "env", variable)+":"+target)
	}
	w.run("podman", append(build, "--build-arg=GO_IMAGE=localhost/stand-in", "--tag=localhost/slotgate:test", "../..")...)
	w.run("podman", "export", "--output", w.path("image.tar"), w.run("podman", "create", "--network=none", "localhost/slotgate:test"))
	check(w.t, os.Mkdir(w.path("rootfs"), 0o755))
	w.run("tar", "-xf", w.path("image.tar"), "-C", w.path("rootfs"))
	check(w.t, json.Unmarshal([]byte(w.run("podman", "image", "inspect", "--format={{json .Config}}", "localhost/slotgate:test")), &settings))
	return settings
}

// containerSpec returns runc's default spec with the restrictions of the manifests' pod, but
// in this machine's network.
func (w workspace) containerSpec(m manifests) (spec specs.Spec) {
	w.run("runc", "spec", "--bundle", w.dir)
	text, err := os.ReadFile(w.path("config.json"))
	check(w.t, cmp.Or(err, json.Unmarshal(text, &spec)))
	pod := m.pods()["slotgate"].Spec
	container := pod.Containers[0]
	spec.Root.Readonly = *container.SecurityContext.ReadOnlyRootFilesystem
	spec.Process.Terminal, spec.Process.NoNewPrivileges = false, !*container.SecurityContext.AllowPrivilegeEscalation
	spec.Process.User = specs.User{UID: uint32(*pod.SecurityContext.RunAsUser), GID: uint32(*pod.SecurityContext.RunAsGroup)}
	spec.Process.Capabilities = new(specs.LinuxCapabilities)
	spec.Linux.Resources.Memory = &specs.LinuxMemory{Limit: new(container.Resources.Limits.Memory().Value())}
	spec.Linux.Namespaces = slices.DeleteFunc(spec.Linux.Namespaces, func(n specs.LinuxNamespace) bool { return n.Type == specs.NetworkNamespace })
	return spec
}

// mount gives the container files at path, as a Secret would.
func (w workspace) mount(spec *specs.Spec, path string, files testcluster.Files) {
	dir := w.path(filepath.Base(path))
	check(w.t, os.Mkdir(dir, 0o755))
	for name, content := range files {
		check(w.t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644))
	}
	spec.Mounts = append(spec.Mounts, specs.Mount{Destination: path, Source: dir, Options: []string{"bind", "ro"}})
}

// runc saves the spec, and returns the arguments that run it.
func (w workspace) runc(spec specs.Spec, name string) []string {
	text, err := json.Marshal(spec)
	check(w.t, cmp.Or(err, os.WriteFile(w.path("config.json"), text, 0o644)))
	name = fmt.Sprint("slotgate-", name, "-", os.Getpid())
	w.t.Cleanup(func() { _, _ = w.try("runc", "--root", w.path("state"), "delete", "--force", name) })
	return []string{"--root", w.path("state"), "run", "--bundle", w.dir, name}
}

func TestTheImage(t *testing.T) {
	if !*testImage {
		t.Skip("needs -image")
	}
	dir, err := os.MkdirTemp("", "image") //nolint:usetesting // Podman refuses the long paths of t.TempDir.
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	w := workspace{t, dir}
	image := w.buildImage()
	if roots, err := os.ReadFile(w.path("rootfs/etc/ssl/certs/ca-certificates.crt")); string(roots) != standInRoots {
		t.Errorf("the image has other roots than its base: %.40q, %v", roots, err)
	}

	m := renderWith(t, "tls")
	spec, pod := w.containerSpec(m), m.pods()["slotgate"]
	trial := spec
	trial.Root, trial.Process = &specs.Root{Path: w.path("base"), Readonly: true}, new(*spec.Process)
	trial.Process.Args = []string{"/busybox", "true"}
	w.require("running the image", "runc", w.runc(trial, "trial")...)

	ca := testcluster.NewCA(t)
	w.mount(&spec, pod.Spec.Containers[0].VolumeMounts[0].MountPath, testcluster.TLSSecret(t, ca.Issue("slotgate", "127.0.0.1"), ca))
	p := m.process(t, "slotgate", placement{inPlace: true})
	p.env["SLOTGATE_SEEDS"] = strings.Join(testcluster.Start(t, testcluster.Options{}).Seeds(), ",")
	p.listenOnLoopback(t, pod)
	spec.Process.Args, spec.Process.Env = slices.Concat(image.Entrypoint, p.args), slices.Concat(image.Env, p.environ())
	runc, err := exec.LookPath("runc")
	check(t, err)
	args := w.runc(spec, "server")
	server := servertest.Start(t, servertest.Options{Binary: runc, Command: args[0], Args: args[1:], TLS: ca.ClientConfig(), Unready: true})
	awaitProbes(t, pod, server)
	writeKeys(t.Context(), t, server)
	if limit, most := server.Metric("go_gc_gomemlimit_bytes"), float64(*spec.Linux.Resources.Memory.Limit); limit > most || limit < most/2 {
		t.Errorf("Go's memory limit is %v in a container of %v", limit, most)
	}
	checkDrain(t, pod, server) // runc passes the signal on.
}
