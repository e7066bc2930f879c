package console

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/mqttguard/mqttguard/internal/files/passwd"
)

const (
	minPassword = 10 // characters
	maxPassword = 256
)

var (
	errWrongPassword  = failure{http.StatusForbidden, "Your present password is not the one that you gave."}
	errPasswordsApart = invalid("The two new passwords differ.")
	errNotInvited     = failure{http.StatusNotFound, "This link has been used, has expired, or is not complete. Ask for a new one."}
	errPasswordFile   = failure{http.StatusConflict, "The password file cannot be written, so nothing was changed. " +
		"Ask whoever runs this broker to set your password, or to make the file writable."}
)

// passwordPage is the data of both Account and an invitation.
type passwordPage struct {
	User, Code, Problem string
	SignOn              bool // the password is the identity provider's
}

// Shortest returns the least length of a password.
func (passwordPage) Shortest() int { return minPassword }

func checkNewPassword(user, password string) error {
	switch {
	case utf8.RuneCountInString(password) < minPassword:
		return invalid(fmt.Sprintf("The new password is too short. Use at least %d characters; a few words work well.", minPassword))
	case !isLine(password, maxPassword):
		return invalid(fmt.Sprintf("The new password must be one line of at most %d characters.", maxPassword))
	case strings.EqualFold(password, user):
		return invalid("The new password must not be your name.")
	}
	return nil
}

// writePassword ends the user's connections and console logins, and returns her new stamp.
func (v *visit) writePassword(user string, edit func(path string) error) (stamp string, err error) {
	stamp, err = v.SetPassword(user, edit)
	switch {
	case err == nil:
		v.Log.Info("password set in the console", "requester", user, "address", v.addressOf(v.r))
		return stamp, nil
	case errors.Is(err, passwd.ErrNotInvited):
		return "", errNotInvited
	case errors.Is(err, passwd.ErrChanged):
		return "", failure{http.StatusConflict, "Whoever runs this broker has changed your login meanwhile. Nothing was changed."}
	}
	v.log.Warn("password", "cannot write the password file", "requester", user, "error", err)
	return "", errPasswordFile
}

func (v *visit) changePassword(old, password string) (stamp string, err error) {
	if v.token != nil {
		return "", failure{http.StatusForbidden, "You log in by single sign-on, so your password is changed there."}
	}
	if err := checkNewPassword(v.user, password); err != nil {
		return "", err
	}
	before, err := v.checkPassword(v.w, v.r, v.user, old)
	if errors.Is(err, errWrongLogin) {
		return "", errWrongPassword
	} else if err != nil {
		return "", err
	}
	return v.writePassword(v.user, func(path string) error { return passwd.Change(path, v.user, before, password) })
}

func (v *visit) postPassword() error {
	change, err := readJSON[struct {
		Old string `json:"old"`
		New string `json:"new"`
	}](v.r)
	if err == nil {
		_, err = v.changePassword(change.Old, change.New)
	}
	if err == nil {
		v.w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func (v *visit) showAccount() error {
	return v.show("account", passwordPage{User: v.user, SignOn: v.token != nil})
}

func (v *visit) submitPassword() error {
	form := v.r.PostForm
	stamp, err := "", error(errPasswordsApart)
	if form.Get("new") == form.Get("again") {
		stamp, err = v.changePassword(form.Get("old"), form.Get("new"))
	}
	if err != nil {
		status, problem := v.problemOf(err)
		v.render(status, "account", passwordPage{User: v.user, Problem: problem})
		return nil
	}
	v.startSession(v.w, v.r, session{user: v.user, stamp: stamp})
	return v.redirect("/account?done=password")
}

// invitation needs no login. Only a POST uses the code up, so a chat's preview of the link does not.
func (c *console) invitation(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, maxLoginBytes)
	v, page := c.newVisit(w, r, ""), passwordPage{Code: r.FormValue("code")}
	var err error
	if page.User, err = passwd.Invited(c.Config.PasswordFile, page.Code); err != nil {
		err = errNotInvited
	} else if r.Method == http.MethodPost {
		if err = v.acceptInvitation(page.User, page.Code); err == nil {
			return
		}
	}
	var status int
	status, page.Problem = v.problemOf(err)
	v.render(status, "invite", page)
}

func (v *visit) acceptInvitation(user, code string) error {
	password := v.r.PostForm.Get("new")
	if password != v.r.PostForm.Get("again") {
		return errPasswordsApart
	}
	if err := checkNewPassword(user, password); err != nil {
		return err
	}
	stamp, err := v.writePassword(user, func(path string) error { return passwd.Accept(path, user, code, password) })
	if err != nil {
		return err
	}
	v.startSession(v.w, v.r, session{user: user, stamp: stamp})
	return v.redirect("/?done=welcome")
}
