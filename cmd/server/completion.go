package main

import (
	"fmt"
	"strings"

	"github.com/alecthomas/kong"
)

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

func (c *completionCmd) Help() string {
	return `To turn it on, add a line to your shell's start-up file:

	source <(slotgate completion bash)
	source <(slotgate completion zsh)
	slotgate completion fish | source`
}

// Run prints a script that is made from the commands and flags, so it cannot
// disagree with them.
func (c *completionCmd) Run(command *kong.Context) error {
	var script string
	switch commands := command.Model.Children; c.Shell {
	case "bash":
		script = bashCompletion(commands)
	case "zsh":
		script = zshPrelude + bashCompletion(commands)
	case "fish":
		script = fishCompletion(commands)
	}
	_, err := fmt.Print(script)
	return err
}

// zshPrelude lets zsh use the script for bash.
const zshPrelude = `(( $+functions[compdef] )) || { autoload -Uz compinit && compinit }
autoload -Uz bashcompinit && bashcompinit
`

// bashScript offers the commands until the line has one, and then its flags.
// For anything else, the shell completes file names.
const bashScript = `_slotgate() {
  local current="${COMP_WORDS[COMP_CWORD]}" choices="%s" i
  for ((i = 1; i < COMP_CWORD; i++)); do
    case "${COMP_WORDS[i]}" in
%s      *) continue ;;
    esac
    [[ "$current" == -* ]] || choices=""
    break
  done
  COMPREPLY=($(compgen -W "$choices" -- "$current"))
}
complete -o default -F _slotgate slotgate
`

func bashCompletion(commands []*kong.Node) string {
	var names []string
	var cases strings.Builder
	for _, command := range commands {
		names = append(names, command.Name)
		fmt.Fprintf(&cases, `      %s) choices="--help`, command.Name)
		for _, flag := range command.Flags {
			if !flag.Hidden {
				cases.WriteString(" --" + flag.Name)
			}
		}
		cases.WriteString("\" ;;\n")
	}
	return fmt.Sprintf(bashScript, strings.Join(names, " "), cases.String())
}

func fishCompletion(commands []*kong.Node) string {
	escape := strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace
	var script strings.Builder
	for _, command := range commands {
		fmt.Fprintf(&script, "complete -c slotgate -n __fish_use_subcommand -f -a %s -d '%s'\n", command.Name, escape(command.Help))
		for _, flag := range command.Flags {
			if flag.Hidden {
				continue
			}
			fmt.Fprintf(&script, "complete -c slotgate -n '__fish_seen_subcommand_from %s' -l %s -d '%s'", command.Name, flag.Name, escape(flag.Help))
			if !flag.IsBool() {
				script.WriteString(" -r")
			}
			script.WriteString("\n")
		}
	}
	return script.String()
}
