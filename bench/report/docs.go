package report

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const (
	pageName, chartName = "performance.md", "performance.svg"
	begin, end          = "<!-- bench:begin -->", "<!-- bench:end -->"
)

// WriteDocs replaces the chart in dir, and the marked part of its page. The
// figures follow setup, which says where they were measured.
func (r Results) WriteDocs(dir, setup string) error {
	path := filepath.Join(dir, pageName)
	page, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	before, rest, _ := strings.Cut(string(page), begin)
	_, after, marked := strings.Cut(rest, end)
	if !marked {
		return fmt.Errorf("%s needs %s and, after it, %s", path, begin, end)
	}
	if err := os.WriteFile(filepath.Join(dir, chartName), []byte(r.chart()), 0o644); err != nil {
		return err
	}
	figures := fmt.Sprintf("\n%s\n\n![Throughput of slotgate and its peers](%s)\n\n%s", setup, chartName, r.markdown())
	return os.WriteFile(path, []byte(before+begin+figures+end+after), 0o644)
}
