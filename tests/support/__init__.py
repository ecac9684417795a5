"""Models, references and statistical checks that several test modules share."""
