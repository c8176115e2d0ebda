package servertest

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/status"
)

// Reason returns the ErrorInfo of a failed call, or nil, on which its getters
// still work.
func Reason(err error) *errdetails.ErrorInfo {
	for _, detail := range status.Convert(err).Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok {
			return info
		}
	}
	return nil
}

// Admin gets a path of the admin port, and returns the status and the body.
func (s *Server) Admin(path string) (int, string) {
	s.t.Helper()
	code, body, err := s.fetch(path)
	if err != nil {
		s.t.Fatal(err)
	}
	return code, body
}

// adminClient leaves no idle connection for a leak check to find. It asks for no
// compression, which is slow under the race detector.
var adminClient = &http.Client{Timeout: waitTimeout, Transport: &http.Transport{DisableKeepAlives: true, DisableCompression: true}}

func (s *Server) fetch(path string) (int, string, error) {
	response, err := adminClient.Get("http://" + s.AdminAddr + path)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return response.StatusCode, string(body), err
}

// Metric sums the series of a family of /metrics that have all the labels, each
// given as NAME=VALUE. A histogram counts its observations. No series sum to 0.
func (s *Server) Metric(family string, labels ...string) float64 {
	s.t.Helper()
	code, page := s.Admin("/metrics")
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(linesOf(family, page)))
	if code != http.StatusOK || err != nil {
		s.t.Fatalf("/metrics: status %d, error %v", code, err)
	}
	var sum float64
	for _, series := range families[family].GetMetric() {
		if hasLabels(series, labels) {
			sum += series.GetCounter().GetValue() + series.GetGauge().GetValue() +
				float64(series.GetHistogram().GetSampleCount())
		}
	}
	return sum
}

// linesOf returns the part of a metrics page that is about a family. Parsing
// the whole page is slow, and tests poll it.
func linesOf(family, page string) string {
	start := strings.Index(page, "# TYPE "+family+" ")
	if start < 0 {
		return ""
	}
	if length := strings.Index(page[start:], "\n#"); length >= 0 {
		return page[start : start+length+1]
	}
	return page[start:]
}

func hasLabels(series *dto.Metric, labels []string) bool {
	for _, label := range labels {
		matches := func(pair *dto.LabelPair) bool { return pair.GetName()+"="+pair.GetValue() == label }
		if !slices.ContainsFunc(series.GetLabel(), matches) {
			return false
		}
	}
	return true
}

// PeakRSS returns the most memory, in bytes, that the running server has had
// resident. Only Linux keeps that figure; elsewhere it is the present one.
func (s *Server) PeakRSS() int64 {
	s.t.Helper()
	figure, err := residentKiB(strconv.Itoa(s.process.PID()))
	var kib int64
	if err == nil {
		_, err = fmt.Sscan(figure, &kib)
	}
	if err != nil {
		s.t.Fatalf("read the server's memory: %v", err)
	}
	return kib << 10
}

// residentKiB returns text that starts with the figure.
func residentKiB(pid string) (string, error) {
	if runtime.GOOS != "linux" {
		figure, err := exec.Command("ps", "-o", "rss=", "-p", pid).Output()
		return string(figure), err
	}
	report, err := os.ReadFile("/proc/" + pid + "/status")
	_, figure, _ := strings.Cut(string(report), "VmHWM:")
	return figure, err
}
