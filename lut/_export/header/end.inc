#endif  // PHYMODEL_HPP
