package subprocess

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"testing"
	"time"
)

const parentVariable = "CHILD_TEST_IS_PARENT"

// TestMain lets the test binary play a parent that is then killed.
func TestMain(m *testing.M) {
	if os.Getenv(parentVariable) == "" {
		os.Exit(m.Run())
	}
	cmd := exec.Command("sleep", "60")
	cmd.Stdout = os.Stdout
	process, err := Start(cmd)
	if err != nil {
		panic(err)
	}
	fmt.Println("started")
	<-process.Done()
}

func TestChildDiesWithAKilledParent(t *testing.T) {
	output, input, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer output.Close()
	cmd := exec.Command(os.Args[0])
	cmd.Env, cmd.Stdout = append(os.Environ(), parentVariable+"=1"), input
	parent, err := Start(cmd)
	input.Close()
	if err != nil {
		t.Fatal(err)
	}
	defer parent.Kill()
	if err := output.SetReadDeadline(time.Now().Add(30 * time.Second)); err != nil {
		t.Fatal(err)
	}
	if _, err := bufio.NewReader(output).ReadString('\n'); err != nil {
		t.Fatal(err)
	}

	parent.Kill()
	// The pipe ends only when the child has let go of it too.
	if _, err := io.ReadAll(output); err != nil {
		t.Errorf("the child outlived its parent: %v", err)
	}
}
