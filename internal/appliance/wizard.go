package appliance

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/term"

	"github.com/vns-router/vns/internal/appliance/setup"
)

// A wizard writes a set-up file from answers, and has each judged as a part of that.
type wizard struct {
	in   *bufio.Reader
	file string
	err  error
}

func askForSetup(ctx context.Context, in *bufio.Reader) error {
	w := &wizard{in: in}
	quoted := func(key string) func(string) string {
		return func(answer string) string { return key + ": " + strconv.Quote(answer) + "\n" }
	}
	w.ask("Its name, as in the network file", true, quoted("name"))
	role := w.ask("Its role: router, controller or both", true, quoted("role"))
	isRouter := strings.EqualFold(role, "router")
	w.ask("Addresses, like enp1s0=198.51.100.1/31, with spaces between them", isRouter, func(answer string) string {
		byPort := make(map[string][]string)
		for pair := range strings.FieldsSeq(answer) {
			port, address, _ := strings.Cut(pair, "=")
			byPort[port] = append(byPort[port], address)
		}
		var pairs []string
		for _, port := range slices.Sorted(maps.Keys(byPort)) {
			pairs = append(pairs, strconv.Quote(port)+": "+quotedList(byPort[port]))
		}
		return "addresses: {" + strings.Join(pairs, ", ") + "}\n"
	})
	w.ask("Gateway", false, func(answer string) string { return "gateway: " + quotedList(strings.Fields(answer)) + "\n" })
	if isRouter {
		w.ask("Token from `vns token create`", true, quoted("join"))
	}
	key := w.ask("Public key for SSH", false, quoted("ssh_keys"))
	w.askPassword(key == "" && !isRouter)
	if s := lastStart(); w.err != nil {
		return w.err
	} else if s == nil || s.Setup != nil {
		return errors.New("it has been set up meanwhile")
	}
	_, err := Setup(ctx, "answers", []byte(w.file))
	return err
}

func quotedList(items []string) string {
	var all []string
	for _, item := range items {
		all = append(all, strconv.Quote(item))
	}
	return "[" + strings.Join(all, ", ") + "]"
}

// ask repeats a question until its line of the file has no mistake.
func (w *wizard) ask(question string, needed bool, line func(answer string) string) (answer string) {
	for w.err == nil {
		fmt.Print(question, map[bool]string{false: " (or nothing)"}[needed], ": ")
		answer, w.err = w.in.ReadString('\n')
		if answer = strings.TrimSpace(answer); answer == "" && !needed {
			break
		}
		_, err := setup.Parse("", []byte(w.file+line(answer)), ports())
		place, right := fmt.Sprintf(":%d:", strings.Count(w.file, "\n")+1), true
		for problem := range strings.Lines(fmt.Sprintln(err)) {
			if rest, ok := strings.CutPrefix(problem, place); ok && !strings.Contains(rest, "the file needs") {
				_, rest, _ = strings.Cut(rest, " ")
				fmt.Print("  ", rest)
				right = false
			}
		}
		if right {
			w.file += line(answer)
			break
		}
	}
	return answer
}

func (w *wizard) askPassword(needed bool) {
	read := func(question string) (typed []byte) {
		if fmt.Print(question); w.err == nil {
			typed, w.err = term.ReadPassword(0)
		}
		fmt.Println()
		return typed
	}
	for w.err == nil {
		password := read("Password for root, on the console alone" + map[bool]string{false: " (or nothing)"}[needed] + ": ")
		if len(password) == 0 && !needed {
			return
		}
		switch hash, err := bcrypt.GenerateFromPassword(password, bcrypt.DefaultCost); {
		case len(password) < 8 || err != nil:
			fmt.Println("  give from 8 to 72 characters")
		case string(read("Once more: ")) != string(password):
			fmt.Println("  those differ")
		default:
			w.file += "password_hash: " + strconv.Quote(string(hash)) + "\n"
			return
		}
	}
}
