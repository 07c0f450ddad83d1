-- Moves stored jobs. Follows moves.lua, which has the first keys and arguments.
-- ARGV from 5: the steps
-- Reply: a '1' for each job that was still there, a '0' for each that was not
return apply_moves(5, #ARGV)
