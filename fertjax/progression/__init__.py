"""The sequential probit and logit of parity progression."""
