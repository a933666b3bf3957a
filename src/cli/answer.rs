//! What a subcommand has to say, for people and for programs.

pub struct Answer {
    pub text: String,
    pub json: serde_json::Value,
    pub converged: bool,
}
