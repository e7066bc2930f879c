package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mqttguard/mqttguard/internal/files/diag"
)

const (
	exitFine    = 0
	exitFailure = 1
	exitUsage   = 2
)

// usageError is a mistake in the command line, as opposed to one in a file.
type usageError struct{ error }

func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// errReported ends a command that has already said what went wrong.
var errReported = errors.New("failure already reported")

// exitCode prints err, if there is one, and returns the code that stands for it.
func exitCode(cmd *cobra.Command, err error) int {
	stderr := cmd.ErrOrStderr()
	switch {
	case err == nil:
		return exitFine
	case errors.As(err, new(usageError)):
		fmt.Fprintf(stderr, "mqttguard: %v\nRun \"%s --help\" for usage.\n", err, cmd.CommandPath())
		return exitUsage
	case !errors.Is(err, errReported):
		printError(stderr, err)
	}
	return exitFailure
}

// printError starts each problem in a file with its position, where editors look for it.
func printError(w io.Writer, err error) {
	if !errors.As(err, new(diag.List)) {
		fmt.Fprintf(w, "mqttguard: %v\n", err)
		return
	}
	for line := range strings.SplitSeq(err.Error(), "\n") {
		switch {
		case strings.HasPrefix(line, " "): // an excerpt
		case strings.Contains(line, "warning: "):
			line = yellow.paint(w, line)
		default:
			line = red.paint(w, line)
		}
		fmt.Fprintln(w, line)
	}
}

// noArguments is cobra.NoArgs, which would call a stray file name an unknown command.
func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return usagef("%s takes no arguments, but got %q; a configuration is named with -c", cmd.Name(), args[0])
	}
	return nil
}
